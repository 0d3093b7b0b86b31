#include "lfcd/dns_records.h"

#include <errno.h>
#include <string.h>

#include "base/alloc.h"

enum { MAX_TARGETS = 16 };

/* Where the records point. */
struct targets {
    struct address items[MAX_TARGETS];
    size_t count;
};

/* "local" keeps the other record types, AAAA and HTTPS among them, from leading elsewhere. */
static void print_dnsmasq(FILE *out, const char *host, const struct targets *targets)
{
    fprintf(out, "local=/%s/\n", host);
    for (size_t i = 0; i < targets->count; i++)
        fprintf(out, "address=/%s/%s\n", host, address_format_host(&targets->items[i]).text);
}

static void print_unbound(FILE *out, const char *host, const struct targets *targets)
{
    bool is_wildcard = *host == '*';
    const char *name = is_wildcard ? host + strlen("*.") : host;

    fprintf(out, "    local-zone: \"%s.\" %s\n", name, is_wildcard ? "redirect" : "transparent");
    for (size_t i = 0; i < targets->count; i++)
        fprintf(out, "    local-data: \"%s. 60 IN %s %s\"\n", name,
                targets->items[i].any.sa_family == AF_INET ? "A" : "AAAA",
                address_format_host(&targets->items[i]).text);
}

/* Whether a wildcard covers the names below this host. */
static bool covers_subdomains(const struct config *config, const char *host)
{
    char *below = xasprintf("_.%s", host);
    bool is_covered = rules_cover_host(config->rules, below);

    free(below);
    return is_covered;
}

static void print_host(const struct config *config, FILE *out, const char *host,
                       const struct targets *targets)
{
    bool is_wildcard = *host == '*', is_alone = !is_wildcard && !covers_subdomains(config, host);
    struct address literal;

    if (address_parse_host(host, &literal))
        return;
    if (strchr(host + 1, '*')) {
        fprintf(out, "# Left out, since DNS has no such wildcard: %s\n", host);
    } else if (config->dns_dialect == DNS_DNSMASQ) {
        print_dnsmasq(out, host, targets);
        if (is_alone)
            fprintf(out, "server=/*.%s/#\n", host);
    } else if (is_wildcard || is_alone) { /* otherwise the wildcard's zone holds it */
        print_unbound(out, host, targets);
    }
}

static void add_targets(struct targets *targets, const struct option_list *list, bool takes_any)
{
    const struct address *items = list->items;

    for (size_t i = 0; i < list->count && targets->count < MAX_TARGETS; i++)
        if (takes_any || (address_port(&items[i]) == 80 && !address_is_unspecified(&items[i])))
            targets->items[targets->count++] = items[i];
}

int dns_records_print(const struct config *config, FILE *out, struct error *err)
{
    struct targets targets = {0};
    size_t count;
    const char *const *hosts = rules_hosts(config->rules, &count);

    add_targets(&targets, &config->dns_addresses, true);
    if (!targets.count)
        add_targets(&targets, &config->listen, false);
    if (!targets.count)
        return error_set(err, "no listen address on port 80 says where clients reach lfcd: "
                              "name it with --dns-address");

    fputs("# Steers the hosts under lfcache's rules to it. lfcd must not use this resolver.\n",
          out);
    if (config->dns_dialect == DNS_UNBOUND)
        fputs("server:\n", out);
    for (size_t i = 0; i < count; i++)
        print_host(config, out, hosts[i], &targets);
    return fflush(out) == 0 ? 0 : error_sys(err, errno, "cannot write the records");
}
