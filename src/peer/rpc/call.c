#include "peer/rpc/call.h"

#include <semaphore.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/table.h"
#include "base/thread.h"

enum {
    MAX_REPLY_BYTES = 2 << 20,
    MAX_ATTEMPTS = 3, /* a first one may only fetch a ticket */
    MAX_HOST_CONNECTIONS = 32,
    MAX_KEPT_CONNECTIONS = 64,
    IDLE_MS = 60000,
};

struct known_host {
    struct table_link by_name;
    struct peer_link link;
};

struct peer_caller {
    struct peer_auth *auth;
    CURLM *multi;
    pthread_t thread;
    struct list running;  /* the thread's own */
    pthread_mutex_t lock; /* for what follows */
    struct list waiting;
    struct table hosts;
    bool stopping;
};

/* Two hosts whose names collide share a link, which only costs them tickets. */
struct peer_link *peer_link_to(struct peer_caller *caller, const char *host)
{
    uint64_t hash = table_hash(host, strlen(host));

    pthread_mutex_lock(&caller->lock);
    struct table_link *found = table_find(&caller->hosts, hash);
    if (!found) {
        struct known_host *known = xcalloc(1, sizeof *known);

        table_insert(&caller->hosts, found = &known->by_name, hash);
    }
    pthread_mutex_unlock(&caller->lock);
    return &container_of(found, struct known_host, by_name)->link;
}

static struct curl_slist *prepare_post(struct peer_caller *caller, CURL *easy, const char *host,
                                       const char *path, const struct buffer *body,
                                       struct peer_exchange *exchange)
{
    struct peer_signature signature = peer_sign_request(caller->auth, peer_link_to(caller, host),
                                                        path, body->data, body->length, exchange);
    char *field = xasprintf("%s: %s", PEER_SIGNATURE_FIELD, signature.text);
    char *url = xasprintf("http://%s%s", host, path);
    const char *lines[] = {field, "Accept:", "Expect:", "Content-Type:"};
    struct curl_slist *fields = NULL;

    for (size_t i = 0; i < ARRAY_LENGTH(lines); i++)
        fields = curl_slist_append(fields, lines[i]);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, fields);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)body->length);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, buffer_text(body));
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L); /* or a timeout would wait for the resolver */
#endif
    free(url);
    free(field);
    return fields;
}

static size_t keep_signature(char *line, size_t size, size_t count, void *signature)
{
    static const char name[] = PEER_SIGNATURE_FIELD ": ";
    struct peer_signature *kept = signature;
    size_t length = size * count, skipped = strlen(name);

    if (length > skipped && strncasecmp(line, name, skipped) == 0) {
        snprintf(kept->text, sizeof kept->text, "%.*s", (int)(length - skipped), line + skipped);
        kept->text[strcspn(kept->text, "\r\n")] = '\0';
    }
    return length;
}

static size_t keep_body(char *data, size_t size, size_t count, void *context)
{
    struct buffer *reply = context;

    if (reply->length + size * count > MAX_REPLY_BYTES)
        return 0;
    buffer_add(reply, data, size * count);
    return size * count;
}

static void attempt(struct peer_caller *caller, struct peer_call *call)
{
    CURL *easy = call->easy = curl_easy_init();

    call->attempts++;
    call->signature = (struct peer_signature){0};
    buffer_truncate(&call->reply, 0);
    call->fields = prepare_post(caller, easy, call->host, call->path, &call->body, &call->exchange);
    curl_easy_setopt(easy, CURLOPT_PRIVATE, call);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, keep_signature);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, &call->signature);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, keep_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &call->reply);
    curl_multi_add_handle(caller->multi, easy);
    list_push_back(&caller->running, &call->link);
}

static void end_attempt(struct peer_caller *caller, struct peer_call *call)
{
    list_remove(&call->link);
    curl_multi_remove_handle(caller->multi, call->easy);
    curl_easy_cleanup(call->easy);
    curl_slist_free_all(call->fields);
}

static void fail(struct peer_caller *caller, struct peer_call *call, const char *reason)
{
    error_set(&call->err, "%s", reason);
    end_attempt(caller, call);
    call->done(call);
}

static void conclude(struct peer_caller *caller, struct peer_call *call)
{
    long status = 0;
    char *remote = NULL;

    curl_easy_getinfo(call->easy, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_getinfo(call->easy, CURLINFO_PRIMARY_IP, &remote);
    address_parse_host(remote ? remote : "", &call->remote);
    end_attempt(caller, call);

    enum peer_verdict verdict =
        peer_check_reply(caller->auth, peer_link_to(caller, call->host), &call->exchange,
                         *call->signature.text ? call->signature.text : NULL, status,
                         call->reply.data, call->reply.length, &call->err);
    if (verdict == PEER_NEEDS_TICKET && call->attempts < MAX_ATTEMPTS) {
        attempt(caller, call);
        return;
    }
    call->refused = verdict == PEER_FORGED || verdict == PEER_MISMATCH;
    if (verdict == PEER_GENUINE && (call->status = status) != 200)
        error_set(&call->err, "%s", buffer_text(&call->reply));
    call->done(call);
}

static void collect_finished(struct peer_caller *caller)
{
    for (CURLMsg *news; (news = curl_multi_info_read(caller->multi, &(int){0}));) {
        void *call;

        curl_easy_getinfo(news->easy_handle, CURLINFO_PRIVATE, &call);
        if (news->data.result == CURLE_OK)
            conclude(caller, call);
        else
            fail(caller, call, curl_easy_strerror(news->data.result));
    }
}

/* Deadlines are kept here because curl's own do not run while a call waits for a connection.
 * Returns the time until the next. */
static int expire_overdue(struct peer_caller *caller, bool stopping)
{
    int64_t now_ms = clock_monotonic_ms(), wait_ms = IDLE_MS;

    list_for_each(call, &caller->running, struct peer_call, link) {
        if (stopping || call->deadline_ms <= now_ms)
            fail(caller, call, stopping ? "this node is stopping" : "no answer in time");
        else
            wait_ms = MIN(wait_ms, call->deadline_ms - now_ms);
    }
    return (int)wait_ms;
}

static struct peer_call *take_waiting(struct peer_caller *caller, bool *stopping)
{
    pthread_mutex_lock(&caller->lock);
    struct peer_call *call = list_first(&caller->waiting, struct peer_call, link);
    if (call)
        list_remove(&call->link);
    *stopping = caller->stopping;
    pthread_mutex_unlock(&caller->lock);
    return call;
}

static void *run(void *context)
{
    struct peer_caller *caller = context;

    for (bool stopping = false; !stopping;) {
        for (struct peer_call *call; (call = take_waiting(caller, &stopping));)
            attempt(caller, call);
        curl_multi_perform(caller->multi, &(int){0});
        collect_finished(caller);
        int wait_ms = expire_overdue(caller, stopping);
        if (!stopping)
            curl_multi_poll(caller->multi, NULL, 0, wait_ms, NULL);
    }
    return NULL;
}

struct peer_caller *peer_caller_start(struct peer_auth *auth)
{
    struct peer_caller *caller = xcalloc(1, sizeof *caller);

    curl_global_init(CURL_GLOBAL_DEFAULT);
    caller->auth = auth;
    caller->multi = curl_multi_init();
    curl_multi_setopt(caller->multi, CURLMOPT_MAX_HOST_CONNECTIONS, (long)MAX_HOST_CONNECTIONS);
    curl_multi_setopt(caller->multi, CURLMOPT_MAXCONNECTS, (long)MAX_KEPT_CONNECTIONS);
    list_init(&caller->running);
    list_init(&caller->waiting);
    pthread_mutex_init(&caller->lock, NULL);
    caller->thread = thread_start("peer-calls", run, caller);
    return caller;
}

void peer_caller_stop(struct peer_caller *caller)
{
    pthread_mutex_lock(&caller->lock);
    bool stopped = caller->stopping;
    caller->stopping = true;
    pthread_mutex_unlock(&caller->lock);
    if (stopped)
        return;
    curl_multi_wakeup(caller->multi);
    pthread_join(caller->thread, NULL);
}

void peer_caller_free(struct peer_caller *caller)
{
    peer_caller_stop(caller);
    table_for_each(link, &caller->hosts)
        free(container_of(link, struct known_host, by_name));
    table_free(&caller->hosts);
    curl_multi_cleanup(caller->multi);
    curl_global_cleanup();
    pthread_mutex_destroy(&caller->lock);
    free(caller);
}

void peer_call_start(struct peer_caller *caller, struct peer_call *call)
{
    call->status = call->attempts = 0;
    call->refused = false;
    call->deadline_ms = clock_monotonic_ms() + call->timeout_ms;
    pthread_mutex_lock(&caller->lock);
    bool stopping = caller->stopping;
    if (!stopping)
        list_push_back(&caller->waiting, &call->link);
    pthread_mutex_unlock(&caller->lock);
    if (stopping) {
        error_set(&call->err, "this node is stopping");
        call->done(call);
    } else {
        curl_multi_wakeup(caller->multi);
    }
}

struct awaited_call {
    struct peer_call call;
    sem_t over;
};

static void wake_waiter(struct peer_call *call)
{
    sem_post(&container_of(call, struct awaited_call, call)->over);
}

void peer_call_wait(struct peer_caller *caller, struct peer_call *call)
{
    struct awaited_call awaited = {.call = *call};

    awaited.call.done = wake_waiter;
    sem_init(&awaited.over, 0, 0);
    peer_call_start(caller, &awaited.call);
    while (sem_wait(&awaited.over) < 0)
        continue;
    sem_destroy(&awaited.over);
    *call = awaited.call;
}

void peer_call_free(struct peer_call *call)
{
    buffer_free(&call->body);
    buffer_free(&call->reply);
}
