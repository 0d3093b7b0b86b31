#include "cache/transaction.h"

#include <stdarg.h>
#include <stdio.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "http/date.h"
#include "net/guard.h"

struct policy_access transaction_access(const struct transaction *transaction, uint64_t bytes)
{
    return (struct policy_access){
        .time = transaction->started_at,
        .client = address_hash(&transaction->from),
        .bytes = bytes,
        .speculative = transaction->purpose == PURPOSE_SPECULATION,
        .refill = transaction->purpose == PURPOSE_REFILL,
    };
}

bool transaction_may_see(const struct transaction *transaction, const struct response *response)
{
    return !address_is_set(&response->server) ||
           !guard_objection_to_server(transaction->config, &transaction->from, &response->server);
}

void transaction_answer(struct transaction *transaction, unsigned status, const char *content_type,
                        struct slice body)
{
    struct answer *answer = &transaction->answer;

    answer->status = status;
    fields_free(&answer->fields);
    fields_add(&answer->fields, "Date", date_format((int64_t)clock_unix_seconds()).text);
    if (content_type)
        fields_add(&answer->fields, "Content-Type", content_type);
    fields_add(&answer->fields, "X-Content-Type-Options", "nosniff");
    fields_add(&answer->fields, "Cache-Control", "no-store");
    buffer_truncate(&answer->body, 0);
    buffer_add(&answer->body, body.text, body.length);
}

void transaction_fail(struct transaction *transaction, unsigned status, const char *format, ...)
{
    struct error cause;
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(cause.text, sizeof cause.text, format, arguments);
    va_end(arguments);
    for (char *c = cause.text; *c; c++)
        if (*c < ' ' || *c > '~')
            *c = '?';
    free(transaction->outcome.error);
    transaction->outcome.error = xstrdup(cause.text);
    if (transaction->request.is_connect || status == 400)
        transaction->request.keeps_alive = false;
    transaction_answer(transaction, status, "text/plain; charset=us-ascii", slice_of("lfcd: "));
    buffer_printf(&transaction->answer.body, "%s\n", cause.text);
}

void transaction_free(struct transaction *transaction)
{
    loop_cancel_task(transaction_loop(transaction), &transaction->wake);
    loop_cancel_timer(transaction_loop(transaction), &transaction->alarm);
    request_free(&transaction->request);
    url_free(&transaction->asked);
    fallbacks_free(&transaction->fallbacks);
    free(transaction->key);
    free(transaction->ranges.items);
    stored_release(&transaction->stored);
    fields_free(&transaction->personal);
    fields_free(&transaction->answer.fields);
    buffer_free(&transaction->answer.body);
    outcome_free(&transaction->outcome);
}

void stored_release(struct stored *stored)
{
    record_release(&stored->record);
    response_free(&stored->response);
}

void stored_amend(struct stored *stored)
{
    struct buffer meta = {0};

    response_encode(&stored->response, &meta);

    const struct record *amended = store_amend(stored->record, meta.data, meta.length);

    record_release(&stored->record);
    stored->record = amended;
    buffer_free(&meta);
}
