/* lfcd: the life of the process. */
#include <curl/curl.h>
#include <linux/capability.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "admin/admin.h"
#include "base/listening.h"
#include "base/message.h"
#include "base/privilege.h"
#include "config/check.h"
#include "lfcd/dns_records.h"
#include "lfcd/handover.h"
#include "lfcd/life.h"
#include "modules/modules.h"
#include "proxy/peering.h"
#include "proxy/server.h"

static void raise_descriptor_limit(void)
{
    struct rlimit limit;

    if (getrlimit(RLIMIT_NOFILE, &limit) == 0) {
        limit.rlim_cur = limit.rlim_max;
        setrlimit(RLIMIT_NOFILE, &limit);
    }
}

/* Each download allocates large buffers and frees them again. By default the C library would hand
 * them back to the kernel every time, and the page faults would cost a fifth of a small miss. */
static void tune_allocator(void)
{
#ifdef M_TRIM_THRESHOLD
    mallopt(M_MMAP_THRESHOLD, MiB(2));
    mallopt(M_TRIM_THRESHOLD, MiB(16));
#endif
}

static void announce(struct server *server, struct admin *admin, bool is_successor)
{
    for (size_t i = 0; i < server->frontend_count; i++)
        message("listening on %s", address_format(&server->frontends[i].listener.address).text);
    admin_announce(admin, is_successor);
    server_announce_peering(server);
}

static int become_user(const struct config *config, struct error *err)
{
    uint32_t kept = config->keeps_client_address ? CAP_TO_MASK(CAP_NET_RAW) : 0;

    return config->user ? privilege_drop(config->user, kept, err) : 0;
}

static int print_dns(struct config *config)
{
    struct error err;
    int rc = dns_records_print(config, stdout, &err);

    config_release(&config);
    if (rc == 0)
        return EXIT_SUCCESS;
    message("%s", err.text);
    return err.code ? EXIT_FAILURE : EXIT_USAGE;
}

/* What the host lacks stops a start soon enough, so only --check reports that beforehand. */
static struct config *read_config(int argc, char **argv, int predecessor)
{
    struct findings findings = {0};
    struct config *config = config_read(argc, argv, &findings);
    bool only_checks = config && config->check, is_refused = findings.error_count > 0;
    struct error err;

    if (only_checks || (config && !is_refused && !config->dns_dialect)) {
        config_check_network(config, &findings);
        config_check_files(config, &findings);
    }
    if (only_checks && config->peering.secret_file && peering_check_secret(config, &err) < 0)
        findings_error(&findings, "%s", err.text);
    if (only_checks && !is_refused && server_check_certificates(config, &err) < 0)
        findings_error(&findings, "%s", err.text);
    if (is_refused || (only_checks && findings.error_count)) {
        findings_print_errors(&findings);
        predecessor_report_failure(predecessor, buffer_text(&findings.errors));
        config_release(&config);
    }
    findings_print_warnings(&findings);
    findings_free(&findings);
    return config;
}

static int run(struct config *config, int argc, char **argv, int predecessor, struct error *err)
{
    struct server *server = server_open(config, all_modules, argc, argv, err);

    if (!server)
        return -1;
    struct admin *admin = admin_open(server, err);
    bool has_started = admin && become_user(config, err) == 0 &&
                       predecessor_await(predecessor, err) == 0 && server_start(server, err) == 0 &&
                       admin_start(admin, err) == 0;
    if (has_started) {
        announce(server, admin, predecessor >= 0);
        predecessor_dismiss(predecessor);
        life_run(server, admin, argv);
    }
    admin_stop(admin);
    admin_close(admin);
    server_close(server);
    return has_started ? 0 : -1;
}

int main(int argc, char **argv)
{
    struct error err;
    int predecessor = predecessor_meet();
    struct config *config = read_config(argc, argv, predecessor);

    if (!config)
        return EXIT_USAGE;
    if (config->dns_dialect)
        return print_dns(config);
    if (config->check) {
        config_release(&config);
        puts("The configuration is valid.");
        return EXIT_SUCCESS;
    }
    life_take_over_signals();
    raise_descriptor_limit();
    tune_allocator();
    curl_global_init(CURL_GLOBAL_DEFAULT);
    int rc = run(config, argc, argv, predecessor, &err);
    if (rc < 0) {
        message("%s", err.text);
        predecessor_report_failure(predecessor, err.text);
    }
    listening_close_inherited();
    listening_close_kept();
    curl_global_cleanup();
    return rc < 0 ? EXIT_FAILURE : EXIT_SUCCESS;
}
