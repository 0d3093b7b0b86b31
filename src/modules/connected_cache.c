/* Windows asks a Connected Cache for the origin's path, and names the origin in the query. */
#include <stdlib.h>

#include "http/path.h"
#include "http/query.h"
#include "modules/modules.h"

static const char PARAMETER[] = "cacheHostOrigin";

static enum hook_result route(struct transaction *transaction)
{
    struct request *request = &transaction->request;

    if (!transaction_addresses_lfcd(transaction) || !(request->is_get || request->is_head))
        return HOOK_PASS;

    struct slice origin = query_value(request->url.target, PARAMETER);
    if (!origin.text)
        return HOOK_PASS;

    char *target = query_remove(request->url.target, PARAMETER);
    struct buffer authority = {0};
    struct error err;
    struct url url;

    path_decode(origin, &authority);
    if (url_compose(URL_HTTP, buffer_text(&authority), target, &url, &err) < 0) {
        transaction_fail(transaction, 400, "%s: %s", PARAMETER, err.text);
    } else {
        url_free(&request->url);
        request->url = url;
    }
    buffer_free(&authority);
    free(target);
    return HOOK_DONE;
}

const struct module connected_cache_module = {.route = route};
