/* Asks the origin about a response that a client is being served stale (RFC 5861, section 3). */
#include "base/alloc.h"
#include "http/validator.h"
#include "modules/modules.h"
#include "proxy/internal.h"

static void free_request(struct internal_request *request,
                         UNUSED const struct transaction *transaction)
{
    fields_free(&request->fields);
    free(request);
}

static void revalidate(const struct transaction *transaction, UNUSED enum extent extent)
{
    if (!transaction->outcome.needs_revalidation)
        return;

    const struct url *url =
        transaction->asked.text ? &transaction->asked : &transaction->request.url;
    struct internal_request *request = xmalloc(sizeof *request);

    *request = (struct internal_request){
        .request = request_make("GET", url_copy(url), fields_copy(&transaction->request.fields)),
        .purpose = PURPOSE_REVALIDATION,
        .from = transaction->from,
        .is_for_lfcd = transaction->asked.text,
        .ended = free_request,
    };
    validator_remove_conditions(&request->request.fields);
    internal_request_start(request, transaction->worker);
}

const struct module revalidation_module = {.serving = revalidate};
