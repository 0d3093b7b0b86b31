/* An OCI registry names a token service in its 401, and wants a token from there for each
 * repository. Challenges and tokens are remembered in memory, and nowhere else. */
#include <curl/curl.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json_member.h"
#include "modules/registry/challenge.h"
#include "modules/registry/pull.h"

enum {
    SLOTS = 2048,
    MAX_ANSWER_BYTES = 64 << 10,
    MAX_TOKEN_BYTES = 16 << 10,
    USUAL_LIFETIME_SECONDS = 60,
    MAX_LIFETIME_SECONDS = 3600,
    HASTY_PATIENCE_MS = 5000, /* while a fallback or a stored copy could do instead */
};

/* A newcomer takes its slot from whatever had it, which is then merely asked for again. */
static struct slot {
    unsigned char name[DIGEST_BYTES];
    char *value;
    int64_t expires_ms;
} slots[SLOTS];
static pthread_mutex_t slots_lock = PTHREAD_MUTEX_INITIALIZER;

/* Names a token, or with an empty `repository` the origin's token service. */
static struct slot *find_slot(const struct url *origin, const char *repository, const char *login,
                              unsigned char name[DIGEST_BYTES])
{
    char *text = xasprintf("%.*s %s %s", (int)(origin->target - origin->text), origin->text,
                           repository, login ? login : "");

    if (!EVP_Digest(text, strlen(text), name, NULL, EVP_sha256(), NULL))
        abort();
    free(text);
    return &slots[(name[0] << 8 | name[1]) % SLOTS];
}

static void remember(const struct url *origin, const char *repository, const char *login,
                     const char *value, int64_t lifetime_ms)
{
    struct slot new = {.value = xstrdup(value), .expires_ms = clock_monotonic_ms() + lifetime_ms};
    struct slot *slot = find_slot(origin, repository, login, new.name);

    pthread_mutex_lock(&slots_lock);
    free(slot->value);
    *slot = new;
    pthread_mutex_unlock(&slots_lock);
}

/* The caller frees it. */
static char *recall(const struct url *origin, const char *repository, const char *login)
{
    unsigned char name[DIGEST_BYTES];
    const struct slot *slot = find_slot(origin, repository, login, name);
    char *value = NULL;

    pthread_mutex_lock(&slots_lock);
    if (memcmp(slot->name, name, sizeof name) == 0 && slot->expires_ms > clock_monotonic_ms())
        value = xstrdup(slot->value);
    pthread_mutex_unlock(&slots_lock);
    return value;
}

void tokens_forget(void)
{
    for (size_t i = 0; i < SLOTS; i++)
        free(slots[i].value);
    memset(slots, 0, sizeof slots);
}

void token_exchange_free(struct token_exchange *exchange)
{
    subrequest_close(&exchange->request);
    free(exchange->last_used);
    free(exchange->service);
}

static void add_argument(struct buffer *url, const char *name, const char *value)
{
    char *escaped = curl_easy_escape(NULL, value, 0);

    buffer_printf(url, "%c%s=%s", strchr(buffer_text(url), '?') ? '&' : '?', name, escaped);
    curl_free(escaped);
}

bool token_note_challenge(struct pull *pull, const struct fetch *fetch)
{
    struct fields parameters = {0};
    struct buffer service = {0};

    /* Another host is not to be told the login, or to say where that goes. */
    if (!url_same_origin(&fetch->plan.url, &fetch_last_plan(fetch)->url) ||
        !challenge_find(&fetch->response.fields, "Bearer", &parameters))
        return false;

    const char *realm = fields_get(&parameters, "realm"),
               *name = fields_get(&parameters, "service");
    bool asks_again = realm && !pull->tokens.is_renewed;
    if (realm) {
        buffer_add_text(&service, realm);
        if (name)
            add_argument(&service, "service", name);
        remember(&fetch->plan.url, "", NULL, service.data, MAX_LIFETIME_SECONDS * 1000);
        replace_text(&pull->tokens.service, buffer_take(&service));
    }
    fields_free(&parameters);
    return asks_again;
}

static enum hook_result ask_service(struct transaction *transaction, const struct url *origin,
                                    const char *service, const char *login, struct error *err)
{
    struct token_exchange *exchange = &pull_of(transaction)->tokens;
    char *scope = xasprintf("repository:%s:pull", pull_of(transaction)->resource.repository);
    struct buffer reference = {0};
    struct fields fields = {0};
    struct url url;

    buffer_add_text(&reference, service);
    add_argument(&reference, "scope", scope);
    int rc = url_resolve(origin, reference.data, &url, err);
    buffer_free(&reference);
    free(scope);
    if (rc == 0 &&
        (url.scheme == URL_FTP || (origin->scheme == URL_HTTPS && url.scheme != URL_HTTPS)))
        rc = error_set(err, "it is less secure than the registry");
    if (rc < 0) {
        url_free(&url);
        error_wrap(err, "the token service of %s", origin->host);
        return HOOK_FAIL_OVER;
    }
    fields_add(&fields, "User-Agent", "lfcache/" PACKAGE_VERSION);
    if (login)
        fields_add(&fields, "Authorization", login);
    exchange->request = subrequest_start(
        transaction, (struct internal_request){.request = request_make("GET", url, fields),
                                               .is_mirrored = true,
                                               .bypasses_cache = true,
                                               .max_body_bytes = MAX_ANSWER_BYTES});
    exchange->request->internal.sink.transaction->service = transaction->service;
    exchange->deadline_ms = INT64_MAX;
    if (transaction->stored.record || fallbacks_have_untried(&transaction->fallbacks)) {
        exchange->deadline_ms = loop_now_ms(transaction_loop(transaction)) + HASTY_PATIENCE_MS;
        transaction_wake_in(transaction, HASTY_PATIENCE_MS);
    }
    return HOOK_WAIT;
}

static bool fits_a_field(const char *token)
{
    for (const char *c = token; *c; c++)
        if (*c <= ' ' || *c > '~')
            return false;
    return *token && strlen(token) <= MAX_TOKEN_BYTES;
}

/* The value for Authorization, or NULL. */
static char *read_token(const struct subrequest *request, int64_t *lifetime_ms, struct error *err)
{
    const struct buffer *body = &request->internal.body;
    json_t *answer = json_loadb(buffer_text(body), body->length, 0, NULL);
    const char *token = text_of(answer, *text_of(answer, "token") ? "token" : "access_token");
    uint64_t seconds = count_of(answer, "expires_in");
    char *value = NULL;

    /* A tenth is left for the request that carries it. */
    *lifetime_ms =
        900 * (int64_t)(seconds ? MIN(seconds, MAX_LIFETIME_SECONDS) : USUAL_LIFETIME_SECONDS);
    if (!request->has_ended)
        error_set(err, "it is silent");
    else if (*request->failure.text)
        *err = request->failure;
    else if (request->status != 200)
        error_set(err, "it answers %u", request->status);
    else if (!fits_a_field(token))
        error_set(err, "its answer has no usable token");
    else
        value = xasprintf("Bearer %s", token);
    json_decref(answer);
    return value;
}

static enum hook_result take_token(struct transaction *transaction, struct fetch_plan *plan,
                                   const char *login, struct error *err)
{
    struct pull *pull = pull_of(transaction);
    struct token_exchange *exchange = &pull->tokens;
    unsigned status = exchange->request->status;
    int64_t lifetime_ms;
    char *token = read_token(exchange->request, &lifetime_ms, err);

    if (!exchange->request->has_ended)
        health_note(transaction->upstream->health, health_name_silence(&plan->url), true);
    subrequest_close(&exchange->request);
    if (!token) {
        error_wrap(err, "the token service of %s", plan->url.host);
        return status == 401 || status == 403 ? pull_fail(transaction, status, "%s", err->text)
                                              : HOOK_FAIL_OVER;
    }
    remember(&plan->url, pull->resource.repository, login, token, lifetime_ms);
    fields_set(&plan->fields, "Authorization", token);
    replace_text(&exchange->last_used, token);
    exchange->is_renewed = true;
    return HOOK_DONE;
}

enum hook_result token_authorize(struct transaction *transaction, struct fetch_plan *plan,
                                 const char *login, struct error *err)
{
    struct pull *pull = pull_of(transaction);
    struct token_exchange *exchange = &pull->tokens;

    if (exchange->request && !exchange->request->has_ended &&
        loop_now_ms(transaction_loop(transaction)) < exchange->deadline_ms)
        return HOOK_WAIT;
    if (exchange->request)
        return take_token(transaction, plan, login, err);
    if (exchange->upstream != transaction->fallbacks.current) {
        token_exchange_free(exchange);
        *exchange = (struct token_exchange){.upstream = transaction->fallbacks.current};
    }

    /* A token may outlive the login that got it, so it cannot admit a client. And to be asked for
     * the same token again is a sign that it did not work. */
    bool admits = pull->is_private && pull->aspect == ASPECT_HEAD;
    char *token = admits ? NULL : recall(&plan->url, pull->resource.repository, login);
    if (token &&
        (exchange->is_renewed || !exchange->last_used || strcmp(token, exchange->last_used) != 0)) {
        fields_set(&plan->fields, "Authorization", token);
        replace_text(&exchange->last_used, token);
        return HOOK_DONE;
    }
    free(token);

    /* A login that is a token may be the registry's own. */
    if (!exchange->service && (exchange->last_used || !login || !path_matches(login, "Bearer *")))
        exchange->service = recall(&plan->url, "", NULL);
    if (exchange->service)
        return ask_service(transaction, &plan->url, exchange->service, login, err);
    if (login)
        fields_set(&plan->fields, "Authorization", login);
    return HOOK_DONE;
}
