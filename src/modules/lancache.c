/* What lancache's prefill programs and diagnostics expect of it. */
#include <limits.h>
#include <unistd.h>

#include "base/alloc.h"
#include "http/path.h"
#include "http/query.h"
#include "modules/gateway/steering.h"
#include "modules/modules.h"
#include "rules/ruling.h"

static void answer_heartbeat(struct transaction *transaction)
{
    struct fields *fields = &transaction->answer.fields;
    char name[HOST_NAME_MAX + 1] = "";

    gethostname(name, HOST_NAME_MAX);
    transaction_answer(transaction, 204, NULL, slice_of(""));
    fields_add(fields, "X-LanCache-Processed-By", *name ? name : "lfcache");
    fields_add(fields, "Access-Control-Allow-Origin", "*");
    fields_add(fields, "Access-Control-Expose-Headers", "*");
}

static bool is_fixed(const struct rules *rules, const struct url *url)
{
    char *key;
    const struct rule *rule = rules_match(rules, url, &key);

    free(key);
    return rule_is_fixed(rule);
}

/* "?nocache=1" replaces the entry of the URL without it. Where lancache would never have
 * seen the request, the parameter is the origin's own. */
static void translate_nocache(struct transaction *transaction)
{
    struct request *request = &transaction->request;
    struct slice value = query_value(request->url.target, "nocache");

    if (!value.length || slice_is(value, "0") || request->url.userinfo ||
        !(steering_brought(transaction) || is_fixed(transaction->config->rules, &request->url)))
        return;

    char *authority = url_authority(&request->url);
    char *target = query_remove(request->url.target, "nocache");
    struct error ignored;
    struct url plain;

    if (url_compose(request->url.scheme, authority, target, &plain, &ignored) == 0) {
        url_free(&request->url);
        request->url = plain;
        fields_add(&request->fields, "Cache-Control", "no-cache");
        transaction->distrusts_stored = true;
    }
    free(authority);
    free(target);
}

static enum hook_result route(struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    if (!request->is_get && !request->is_head)
        return HOOK_PASS;
    if (transaction_addresses_lfcd(transaction) &&
        slice_is(path_of_target(request->url.target), "/lancache-heartbeat")) {
        answer_heartbeat(transaction);
        return HOOK_DONE;
    }
    translate_nocache(transaction);
    return HOOK_PASS;
}

const struct module lancache_module = {.route = route};
