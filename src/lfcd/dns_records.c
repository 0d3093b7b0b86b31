#include "lfcd/dns_records.h"

#include <errno.h>
#include <string.h>

#include "base/alloc.h"

enum { MAX_TARGETS = 16, TTL_SECONDS = 60 };

struct steering {
    const char *const *names;
    size_t name_count;
    struct address targets[MAX_TARGETS];
    size_t target_count;
    FILE *out;
};

/* The domain of "*.domain", and otherwise the name itself. */
static const char *domain_of(const char *name)
{
    return *name == '*' ? name + strlen("*.") : name;
}

static int by_name(const void *name, const void *item)
{
    return strcmp(name, *(const char *const *)item);
}

/* Whether "*.domain" is steered beside "domain", or the other way round. */
static bool has_partner(const struct steering *steering, const char *name)
{
    char *partner = *name == '*' ? xstrdup(domain_of(name)) : xasprintf("*.%s", name);
    bool is_found =
        bsearch(partner, steering->names, steering->name_count, sizeof *steering->names, by_name);

    free(partner);
    return is_found;
}

static const char *record_type(const struct address *address)
{
    return address->any.sa_family == AF_INET ? "A" : "AAAA";
}

/* "local" keeps the other record types, AAAA and HTTPS among them, from leading elsewhere. To
 * dnsmasq a name includes those below it, so "#" hands them back to the usual servers. */
static void print_dnsmasq(const struct steering *steering, const char *name)
{
    fprintf(steering->out, "local=/%s/\n", name);
    for (size_t i = 0; i < steering->target_count; i++)
        fprintf(steering->out, "address=/%s/%s\n", name,
                address_format_host(&steering->targets[i]).text);
    if (*name != '*' && !has_partner(steering, name))
        fprintf(steering->out, "server=/*.%s/#\n", name);
}

/* A "redirect" zone answers for its own name and for all below it. */
static void print_unbound(const struct steering *steering, const char *name)
{
    bool is_wildcard = *name == '*', is_pair = has_partner(steering, name);

    if (is_pair && !is_wildcard)
        return;
    if (is_wildcard && !is_pair)
        fprintf(steering->out, "    # This steers %s too; --print-dns rpz does not.\n",
                domain_of(name));
    fprintf(steering->out, "    local-zone: \"%s.\" %s\n", domain_of(name),
            is_wildcard ? "redirect" : "transparent");
    for (size_t i = 0; i < steering->target_count; i++)
        fprintf(steering->out, "    local-data: \"%s. %d IN %s %s\"\n", domain_of(name),
                TTL_SECONDS, record_type(&steering->targets[i]),
                address_format_host(&steering->targets[i]).text);
}

static void print_rpz(const struct steering *steering, const char *name)
{
    for (size_t i = 0; i < steering->target_count; i++)
        fprintf(steering->out, "%s %d IN %s %s\n", name, TTL_SECONDS,
                record_type(&steering->targets[i]),
                address_format_host(&steering->targets[i]).text);
}

static const struct dialect {
    char comment;
    const char *preamble;
    void (*print)(const struct steering *steering, const char *name);
} dialects[] = {
    [DNS_DNSMASQ] = {'#', "", print_dnsmasq},
    [DNS_UNBOUND] = {'#', "server:\n", print_unbound},
    [DNS_RPZ] = {';',
                 "$TTL 60\n"
                 "@ IN SOA localhost. hostmaster.localhost. 1 3600 600 604800 60\n"
                 "@ IN NS localhost.\n",
                 print_rpz},
};

static void add_targets(struct steering *steering, const struct option_list *list, bool takes_any)
{
    const struct address *items = list->items;

    for (size_t i = 0; i < list->count && steering->target_count < MAX_TARGETS; i++)
        if (takes_any || (address_port(&items[i]) == 80 && !address_is_unspecified(&items[i])))
            steering->targets[steering->target_count++] = items[i];
}

int dns_records_print(const struct config *config, FILE *out, struct error *err)
{
    const struct dialect *dialect = &dialects[config->dns_dialect];
    struct steering steering = {.out = out};

    steering.names = rules_steered(config->rules, &steering.name_count);
    add_targets(&steering, &config->dns_addresses, true);
    if (!steering.target_count)
        add_targets(&steering, &config->listen, false);
    if (!steering.target_count)
        return error_set(err, "no listen address on port 80 says where clients reach lfcd: "
                              "name it with --dns-address");

    fprintf(out, "%c Steers download hosts to lfcache. lfcd must not use this resolver.\n%s",
            dialect->comment, dialect->preamble);
    for (size_t i = 0; i < steering.name_count; i++) {
        const char *name = steering.names[i];

        if (strchr(name + 1, '*'))
            fprintf(out, "%c Left out, since DNS has no such wildcard: %s\n", dialect->comment,
                    name);
        else
            dialect->print(&steering, name);
    }
    return fflush(out) == 0 ? 0 : error_sys(err, errno, "cannot write the records");
}
