/* The doctor's checks of interception. They read the kernel's state through nft(8) and ip(8), and
 * know the names in etc/redirect.nft and etc/tproxy.nft. */
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "config/config.h"
#include "lfcctl/doctor/checkup.h"

#define EXAMPLES DOCDIR "/examples"

/* What a command prints as JSON, or NULL. The caller owns it. */
static json_t *output_of(const char *command)
{
    char *line = xasprintf("PATH=$PATH:/usr/sbin:/sbin; %s 2>/dev/null", command);
    FILE *output = popen(line, "re"); /* NOLINT(cert-env33-c): no part of it is others' text */
    json_t *result = output ? json_loadf(output, 0, NULL) : NULL;

    if (output)
        pclose(output);
    free(line);
    return result;
}

static bool lists_any(const char *command)
{
    json_t *list = output_of(command);
    bool has_any = false;

    for (size_t i = 0; i < json_array_size(list); i++)
        has_any |= json_object_size(json_array_get(list, i)) > 0;
    json_decref(list);
    return has_any;
}

static bool routes_ipv6(void)
{
    return lists_any("ip -json -6 route show default");
}

bool check_forwarding(struct checkup *checkup)
{
    if (!checkup->config->intercept.count)
        return false;
    if (kernel_setting("net/ipv4/ip_forward") == 0)
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "Put net.ipv4.ip_forward = 1 in /etc/sysctl.d/, and run sysctl --system.",
                     "IPv4 is not forwarded, so clients reach nothing but lfcd");
    if (kernel_setting("net/ipv6/conf/all/forwarding") == 0 && routes_ipv6())
        checkup_note(checkup, SEVERITY_WARNING,
                     "If clients use IPv6, set net.ipv6.conf.all.forwarding = 1 in /etc/sysctl.d/.",
                     "this host has a route for IPv6, but does not forward it");
    return true;
}

/* The ruleset is a list of objects such as {"rule": {"table": "lfcache", "expr": [...]}}. */
static const json_t *item_of(const json_t *ruleset, size_t index, const char *kind)
{
    return json_object_get(json_array_get(ruleset, index), kind);
}

static bool has_text(const json_t *object, const char *member, const char *text)
{
    return strcmp(text_of(object, member), text) == 0;
}

/* The first statement of this kind, such as "tproxy", in a rule. */
static const json_t *statement_of(const json_t *rule, const char *kind)
{
    const json_t *statements = json_object_get(rule, "expr"), *found = NULL;

    for (size_t i = 0; !found && i < json_array_size(statements); i++)
        found = item_of(statements, i, kind);
    return found;
}

/* The first statement of this kind that leads to a port of `intercept`. */
static const json_t *find_diversion(const json_t *ruleset, const char *kind,
                                    const struct config *config)
{
    const struct address *listeners = config->intercept.items;

    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *statement = statement_of(item_of(ruleset, i, "rule"), kind);

        for (size_t k = 0; statement && k < config->intercept.count; k++)
            if (count_of(statement, "port") == address_port(&listeners[k]))
                return statement;
    }
    return NULL;
}

/* How many elements a set of the shipped table has; -1 if there is no such set. */
static long count_elements(const json_t *ruleset, const char *name)
{
    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *set = item_of(ruleset, i, "set");

        if (has_text(set, "table", "lfcache") && has_text(set, "name", name))
            return (long)json_array_size(json_object_get(set, "elem"));
    }
    return -1;
}

static bool is_in_table_of(const json_t *rule, const json_t *chain)
{
    return has_text(rule, "table", text_of(chain, "table")) &&
           has_text(rule, "family", text_of(chain, "family"));
}

/* Whether the chain's table accepts anything by a rule that has this word in its JSON. */
static bool accepts_by(const json_t *ruleset, const json_t *chain, const char *word)
{
    bool is_found = false;

    for (size_t i = 0; !is_found && i < json_array_size(ruleset); i++) {
        const json_t *rule = item_of(ruleset, i, "rule");

        if (is_in_table_of(rule, chain) && statement_of(rule, "accept")) {
            char *text = json_dumps(json_object_get(rule, "expr"), JSON_COMPACT);

            is_found = text && strstr(text, word);
            free(text);
        }
    }
    return is_found;
}

static void check_input_chains(struct checkup *checkup, const json_t *ruleset, bool is_tproxy)
{
    for (size_t i = 0; i < json_array_size(ruleset); i++) {
        const json_t *chain = item_of(ruleset, i, "chain");

        if (has_text(chain, "hook", "input") && has_text(chain, "policy", "drop") &&
            !accepts_by(ruleset, chain, is_tproxy ? "\"mark\"" : "\"dnat\""))
            checkup_note(checkup, SEVERITY_WARNING,
                         is_tproxy ? "Unless another rule admits them, add: meta mark 0x1fc accept"
                                   : "Unless another rule admits them, add: ct status dnat accept",
                         "the chain %s %s %s drops by default, and has no rule for diverted "
                         "connections",
                         text_of(chain, "family"), text_of(chain, "table"), text_of(chain, "name"));
    }
}

static void check_shipped_sets(struct checkup *checkup, const json_t *ruleset)
{
    long unserved = count_elements(ruleset, "unserved_v4") + count_elements(ruleset, "unserved_v6");

    if (count_elements(ruleset, "diverted") == 0)
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "See that no output chain drops UDP on lo, and restart lfcd if it hangs.",
                     "the rules get no heartbeat from lfcd, so nothing is diverted");
    if (unserved > 0)
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "See to the input chain, and under tproxy to the routing.",
                     "the diverted connections of %ld client%s did not reach lfcd in the last "
                     "minute",
                     unserved, unserved == 1 ? "" : "s");
}

static json_t *read_ruleset(void)
{
    json_t *listing = output_of("nft --json list ruleset");
    json_t *ruleset = json_incref(json_object_get(listing, "nftables"));

    json_decref(listing);
    return ruleset;
}

bool check_nftables(struct checkup *checkup)
{
    const struct config *config = checkup->config;

    if (!config->intercept.count)
        return false;

    json_t *ruleset = read_ruleset();
    bool is_tproxy = find_diversion(ruleset, "tproxy", config);
    if (!ruleset) {
        checkup_note(checkup, SEVERITY_WARNING, "Install nftables, and run the doctor as root.",
                     "cannot list the rules");
    } else if (is_tproxy || find_diversion(ruleset, "redirect", config) ||
               find_diversion(ruleset, "dnat", config)) {
        check_shipped_sets(checkup, ruleset);
        check_input_chains(checkup, ruleset, is_tproxy);
        if (config->keeps_client_address && !is_tproxy)
            checkup_note(checkup, SEVERITY_PROBLEM, "nft -f " EXAMPLES "/tproxy.nft",
                         "keep-client-address needs tproxy, or origins' replies never reach lfcd");
    } else {
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "Load " EXAMPLES "/redirect.nft with nft -f, with that port as lfcd_port.",
                     "no rule diverts connections to port %u",
                     address_port(config->intercept.items));
    }
    json_decref(ruleset);
    return true;
}

/* `command` looks up the route of a marked packet, and sends nothing. */
static void check_marked_route(struct checkup *checkup, const char *family, const char *command)
{
    json_t *routes = output_of(command);

    if (!has_text(json_array_get(routes, 0), "type", "local"))
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "systemctl enable " EXAMPLES "/lfcd-tproxy.service; systemctl restart "
                     "lfcd-tproxy",
                     "%s packets that tproxy has marked are not routed to this host", family);
    json_decref(routes);
}

bool check_routing(struct checkup *checkup)
{
    json_t *ruleset = checkup->config->intercept.count ? read_ruleset() : NULL;
    bool applies = find_diversion(ruleset, "tproxy", checkup->config) &&
                   count_elements(ruleset, "diverted") >= 0; /* or else the mark is unknown */

    json_decref(ruleset);
    if (!applies)
        return false;
    check_marked_route(checkup, "IPv4", "ip -json route get 192.0.2.1 mark 0x1fc");
    if (kernel_setting("net/ipv6/conf/all/forwarding") > 0)
        check_marked_route(checkup, "IPv6", "ip -json route get 2001:db8::1:1 mark 0x1fc");
    if ((kernel_setting("net/bridge/bridge-nf-call-iptables") > 0 ||
         kernel_setting("net/bridge/bridge-nf-call-ip6tables") > 0) &&
        lists_any("ip -json link show type bridge"))
        checkup_note(checkup, SEVERITY_WARNING,
                     "Use redirect.nft, or set net.bridge.bridge-nf-call-iptables and -ip6tables "
                     "to 0.",
                     "bridge netfilter is on, so tproxy fails for clients on a bridge");
    return true;
}
