#include "proxy/check.h"

#include <stdlib.h>
#include <string.h>

#include "base/size.h"
#include "http/ftp.h"
#include "rules/ruling.h"

void check_for_loop(struct transaction *transaction, const char *name)
{
    for (struct field field = {0}; fields_next(&transaction->request.fields, &field);)
        if (strcasecmp(field.name, "Via") == 0 && strstr(field.value, name))
            transaction_fail(transaction, 508,
                             "forwarding loop: this request has passed here before");
}

void check_connect_port(struct transaction *transaction)
{
    const struct option_list *ports = &transaction->config->connect_ports;
    uint16_t port = transaction->request.url.port;

    for (size_t i = 0; i < ports->count; i++)
        if (((const uint16_t *)ports->items)[i] == port)
            return;
    if (!transaction->request.is_opaque)
        transaction_fail(transaction, 403,
                         "CONNECT may not reach port %u; see connect-port in lfcd.conf(5)", port);
}

static void answer_trace(struct transaction *transaction)
{
    static const char *const secret[] = {"Authorization", "Cookie", NULL};
    struct request *request = &transaction->request;
    struct buffer echo = {0};

    fields_remove_each(&request->fields, secret);
    buffer_printf(&echo, "TRACE %s HTTP/1.%d\r\n", request->url.text, !request->is_http_1_0);
    fields_write(&request->fields, &echo);
    buffer_add_text(&echo, "\r\n");
    transaction_answer(transaction, 200, "message/http", (struct slice){echo.data, echo.length});
    buffer_free(&echo);
}

void check_max_forwards(struct transaction *transaction)
{
    struct request *request = &transaction->request;
    bool is_trace = strcmp(request->method, "TRACE") == 0;
    uint64_t hops;

    if (!is_trace && strcmp(request->method, "OPTIONS") != 0)
        return;
    const char *limit = fields_get(&request->fields, "Max-Forwards");
    if (!limit || !number_parse(limit, &hops))
        return;
    if (hops) {
        struct buffer fewer = {0};

        buffer_add_number(&fewer, hops - 1);
        fields_set(&request->fields, "Max-Forwards", fewer.data);
        buffer_free(&fewer);
    } else if (is_trace) {
        answer_trace(transaction);
    } else {
        transaction_answer(transaction, 200, NULL, slice_of(""));
    }
}

static enum refusal reason_to_pass(const struct transaction *transaction)
{
    const struct request *request = &transaction->request;

    if (transaction->bypasses_cache ||
        (transaction->client && networks_contain(&transaction->config->bypass, &transaction->from)))
        return REFUSAL_BYPASS;
    if (!(request->is_get || request->is_head) || request->has_body || request->upgrade)
        return REFUSAL_METHOD;
    /* A route's own login is for everybody. */
    if ((request->url.userinfo && !transaction->is_mirrored) ||
        fields_get(&request->fields, "Authorization"))
        return REFUSAL_AUTHORIZED;
    return rule_refusal(transaction->rule);
}

void check_identity(struct transaction *transaction)
{
    struct request *request = &transaction->request;
    const char *range = request->is_get ? fields_get(&request->fields, "Range") : NULL;

    free(transaction->ranges.items);
    if (!ranges_parse(range, &transaction->ranges)) {
        transaction_fail(transaction, 400, "the request asks for more than 1,000 ranges");
        return;
    }
    if (request->url.scheme == URL_FTP && ftp_login_is_anonymous(request->url.userinfo)) {
        free(request->url.userinfo);
        request->url.userinfo = NULL;
    }
    transaction->rule = rules_match(transaction->config->rules, &request->url, &transaction->key);
    transaction->directives = directives_of_request(&request->fields);
}

bool check_cacheable(struct transaction *transaction)
{
    enum refusal refusal = transaction->outcome.refusal = reason_to_pass(transaction);

    if (refusal && refusal != REFUSAL_METHOD && transaction->directives.only_if_cached)
        transaction_fail(transaction, 504,
                         "the request says only-if-cached, and this is never cached");
    else if (refusal)
        transaction->outcome.forwarded = refusal == REFUSAL_METHOD ? "method" : "bypass";
    return !refusal;
}
