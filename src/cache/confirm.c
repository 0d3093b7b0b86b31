#include "cache/confirm.h"

#include "http/validator.h"
#include "rules/ruling.h"
#include "store/blob.h"

void confirm_prepare(const struct transaction *transaction, struct fetch_plan *plan)
{
    plan->rule = transaction->rule;
    validator_remove_conditions(&plan->fields);
    if (transaction->request.is_get) /* a HEAD stays one, since a signature may cover the method */
        fields_set(&plan->fields, "Range", "bytes=0-0");
}

static bool is_the_stored_file(const struct transaction *transaction, const struct fetch *fetch)
{
    const struct record *record = transaction->stored.record;
    uint64_t length = blob_length(record->blob);
    struct content content;

    /* A page to log in on may have the file's length, and like it no validator. */
    return ruled_refusal(transaction->rule, &fetch->response) != REFUSAL_RULE &&
           ruled_has_version(transaction->rule, &fetch->response.fields, record->version) &&
           response_content(&fetch->response, fetch->body_bytes, &content) &&
           (content.length == length || length == LENGTH_UNKNOWN);
}

enum confirmation confirm_judge(struct transaction *transaction, const struct fetch *fetch)
{
    unsigned status = fetch->response.status;
    struct outcome *outcome = &transaction->outcome;

    if (status < 300 && is_the_stored_file(transaction, fetch))
        return CONFIRMATION_GIVEN;
    outcome->forwarded = "request";
    outcome->is_collapsed = false;
    if (status < 300 || status == 416)
        return CONFIRMATION_OTHER_FILE;
    outcome->origin_status = status;
    outcome->refusal = REFUSAL_STATUS;
    return CONFIRMATION_REFUSED;
}
