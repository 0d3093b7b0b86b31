#include "config/config.h"

#include <errno.h>
#include <sched.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/ini.h"
#include "config/disks.h"
#include "config/environment.h"
#include "config/options.h"
#include "config/places.h"
#include "rules/route.h"
#include "store/store.h"

#define SIZE_UNSET UINT64_MAX

static struct config *config_create(void)
{
    struct config *config = xcalloc(1, sizeof *config);

    config->references = 1;
    options_init(&lfcd_options, config);
    return config;
}

struct config *config_acquire(struct config *config)
{
    atomic_fetch_add_explicit(&config->references, 1, memory_order_relaxed);
    return config;
}

void config_release(struct config **config)
{
    if (*config && atomic_fetch_sub(&(*config)->references, 1) == 1) {
        options_free(&lfcd_options, *config);
        rules_free((*config)->rules);
        free((*config)->all_disks);
        free(*config);
    }
    *config = NULL;
}

struct file_reader {
    struct option_reader options;
    struct findings *findings;
};

static int apply_line(void *context, const struct ini_entry *entry, struct error *err)
{
    struct file_reader *reader = context;

    if (!entry->key)
        return error_set(err, "this file has no sections; rules go in a file named by \"rules\"");
    if (strcasecmp(entry->key, "config") == 0 || strcasecmp(entry->key, "check") == 0 ||
        strcasecmp(entry->key, "print-dns") == 0)
        return error_set(err, "\"%s\" is only a flag; give it on the command line", entry->key);
    return options_set(&reader->options, entry->key, entry->value, err);
}

static void note_mistake(void *context, const struct error *err)
{
    findings_error(((struct file_reader *)context)->findings, "%s", err->text);
}

/* The flags name the file and also override it, so they are read twice. */
static void apply_file(struct config *config, int argc, char **argv, struct findings *findings)
{
    struct file_reader reader = {{.table = &lfcd_options, .settings = config}, findings};
    struct config *flags = config_create();
    struct error err;

    if (options_parse_flags(&lfcd_options, flags, argc, argv, NULL, &err) == 0) {
        const char *file = flags->file ? flags->file : environment_config_file();

        if (!file && access(SYSTEM_CONFIG, F_OK) == 0)
            file = SYSTEM_CONFIG;
        config->file = file ? xstrdup(file) : NULL;
        if (file && ini_read_past_mistakes(file, apply_line, note_mistake, &reader, &err) < 0)
            note_mistake(&reader, &err);
    }
    config_release(&flags);
}

static uint64_t usable_cores(void)
{
    cpu_set_t cores;

    return sched_getaffinity(0, sizeof cores, &cores) == 0 ? (uint64_t)CPU_COUNT(&cores) : 1;
}

static void derive_defaults(struct config *config)
{
    if (!config->workers)
        config->workers = usable_cores();
    config->has_default_socket = !config->admin_socket;
    if (config->has_default_socket)
        config->admin_socket = places_admin_socket(config->all_disks->path);
}

static void check_tls(const struct config *config, struct findings *findings)
{
    if (config->tls_listen.count && !config->tls_certificates.count)
        findings_error(findings, "tls-listen needs a certificate: name its file in tls-cert");
    if (config->tls_keys.count && config->tls_keys.count != config->tls_certificates.count)
        findings_error(findings,
                       "tls-cert and tls-key come in pairs, but there are %zu and %zu; give one "
                       "tls-key for each tls-cert",
                       config->tls_certificates.count, config->tls_keys.count);
}

static void prepare_origins(struct config *config, struct findings *findings)
{
    const char *usual_ca_file = getenv("SSL_CERT_FILE");
    struct error err;

    if (config->ca_file && access(config->ca_file, R_OK) < 0)
        findings_error(findings, "ca-file: cannot read %s: %s", config->ca_file, strerror(errno));
    if (!config->ca_file && usual_ca_file && *usual_ca_file)
        config->ca_file = xstrdup(usual_ca_file);
    config->rules =
        rules_load(config->rule_files.items, config->rule_files.count, config->cache_domains, &err);
    if (!config->rules)
        findings_error(findings, "%s", err.text);
}

struct config *config_read(int argc, char **argv, struct findings *findings)
{
    struct config *config = config_create();
    uint64_t default_bytes = config->cache_bytes;
    struct error err;

    config->cache_bytes = SIZE_UNSET;
    apply_file(config, argc, argv, findings);
    environment_apply(&lfcd_options, config, findings);
    if (options_parse_flags(&lfcd_options, config, argc, argv, NULL, &err) < 0) {
        findings_error(findings, "%s", err.text);
        config_release(&config);
        return NULL;
    }
    check_tls(config, findings);
    prepare_origins(config, findings);
    registries_prepare(&config->registries, &config->mirrors, findings);
    if (cluster_check(&config->peering, config->policy, &err) < 0)
        findings_error(findings, "%s", err.text);
    bool has_size = config->cache_bytes != SIZE_UNSET;
    if (!has_size)
        config->cache_bytes = default_bytes;
    disks_prepare(config, has_size, findings);
    derive_defaults(config);
    return config;
}

struct config *config_load(int argc, char **argv, struct error *err)
{
    struct findings findings = {0};
    struct config *config = config_read(argc, argv, &findings);

    if (findings.error_count) {
        error_set(err, "%s%s", findings.errors.data,
                  findings.error_count > 1 ? " (\"lfcd --check\" lists more)" : "");
        config_release(&config);
    }
    findings_free(&findings);
    return config;
}

bool networks_contain(const struct option_list *networks, const struct address *address)
{
    const struct network *items = networks->items;

    for (size_t i = 0; i < networks->count; i++)
        if (network_contains(&items[i], address))
            return true;
    return false;
}

bool config_serves(const struct config *config, const struct address *client)
{
    return networks_contain(&config->allow, client) && !networks_contain(&config->deny, client);
}
