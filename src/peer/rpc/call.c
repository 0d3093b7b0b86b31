#include "peer/rpc/call.h"

#include <assert.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/table.h"
#include "base/thread.h"
#include "upstream/driver.h"

enum {
    MAX_REPLY_BYTES = 2 << 20,
    MAX_ATTEMPTS = 4, /* the first may only learn the receiver's rules, and fetch a ticket */
    MAX_HOST_CONNECTIONS = 32,
};

struct known_host {
    struct table_link by_name;
    struct peer_link link;
};

struct peer_caller {
    struct peer_auth *auth;
    struct loop *loop;
    struct driver *driver;
    pthread_t thread;
    struct task stop;
    struct list running;  /* the thread's own */
    pthread_mutex_t lock; /* for what follows */
    struct table hosts;
    bool stopping;
};

/* A call that has started and is not over. */
struct request {
    struct peer_call *call;
    struct peer_caller *caller;
    struct task begin;
    struct list link;
    struct timer deadline; /* libcurl's own do not run while a call waits for a connection */
    unsigned attempts;
    struct transfer transfer;
    struct curl_slist *fields;
    struct peer_exchange exchange;
    struct peer_signature signature;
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

static void prepare_post(struct request *request, CURL *easy)
{
    const struct buffer *body = &request->call->body;
    struct peer_signature signature = peer_sign_request(
        request->caller->auth, peer_link_to(request->caller, request->call->host),
        request->call->subject, request->call->path, body->data, body->length, &request->exchange);
    char *field = xasprintf("%s: %s", PEER_SIGNATURE_FIELD, signature.text);
    char *url = xasprintf("http://%s%s", request->call->host, request->call->path);
    const char *lines[] = {field, "Accept:", "Expect:", "Content-Type:"};

    for (size_t i = 0; i < ARRAY_LENGTH(lines); i++)
        request->fields = curl_slist_append(request->fields, lines[i]);
    curl_easy_setopt(easy, CURLOPT_URL, url);
    curl_easy_setopt(easy, CURLOPT_HTTPHEADER, request->fields);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDSIZE, (long)body->length);
    curl_easy_setopt(easy, CURLOPT_POSTFIELDS, buffer_text(body));
    curl_easy_setopt(easy, CURLOPT_PROXY, "");
    curl_easy_setopt(easy, CURLOPT_NOSIGNAL, 1L);
#if CURL_AT_LEAST_VERSION(7, 87, 0)
    curl_easy_setopt(easy, CURLOPT_QUICK_EXIT, 1L); /* or a timeout would wait for the resolver */
#endif
    free(url);
    free(field);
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

static void end_attempt(struct request *request)
{
    driver_remove(request->caller->driver, &request->transfer);
    curl_slist_free_all(request->fields);
    request->fields = NULL;
}

static void finish(struct request *request)
{
    end_attempt(request);
    list_remove(&request->link);
    loop_cancel_timer(request->caller->loop, &request->deadline);
    request->call->done(request->call);
    free(request);
}

static void fail(struct request *request, const char *reason)
{
    error_set(&request->call->err, "%s", reason);
    finish(request);
}

static void attempt(struct request *request)
{
    CURL *easy = request->transfer.handle = curl_easy_init();

    request->attempts++;
    request->signature = (struct peer_signature){0};
    buffer_truncate(&request->call->reply, 0);
    prepare_post(request, easy);
    curl_easy_setopt(easy, CURLOPT_HEADERFUNCTION, keep_signature);
    curl_easy_setopt(easy, CURLOPT_HEADERDATA, &request->signature);
    curl_easy_setopt(easy, CURLOPT_WRITEFUNCTION, keep_body);
    curl_easy_setopt(easy, CURLOPT_WRITEDATA, &request->call->reply);
    if (!driver_add(request->caller->driver, &request->transfer))
        fail(request, "libcurl cannot take another request");
}

static void judge_reply(struct request *request)
{
    struct peer_caller *caller = request->caller;
    struct peer_call *call = request->call;
    long status = 0;
    char *remote = NULL;

    curl_easy_getinfo(request->transfer.handle, CURLINFO_RESPONSE_CODE, &status);
    curl_easy_getinfo(request->transfer.handle, CURLINFO_PRIMARY_IP, &remote);
    address_parse_host(remote ? remote : "", &call->remote);

    struct peer_link *link = peer_link_to(caller, call->host);
    bool had_other_rules = peer_link_has_other_rules(caller->auth, link);
    enum peer_verdict verdict =
        peer_check_reply(caller->auth, link, &request->exchange,
                         *request->signature.text ? request->signature.text : NULL, status,
                         call->reply.data, call->reply.length, &call->err);
    if (!had_other_rules && peer_link_has_other_rules(caller->auth, link))
        message("peer %s has different rules; files that those rules cover are not shared with it "
                "until both nodes have the same rules",
                call->host);
    if (verdict == PEER_OTHER_RULES && call->subject) {
        call->status = 404;
    } else if ((verdict == PEER_NEEDS_TICKET || verdict == PEER_OTHER_RULES) &&
               request->attempts < MAX_ATTEMPTS) {
        end_attempt(request);
        attempt(request);
        return;
    }
    if (verdict == PEER_GENUINE && (call->status = status) != 200)
        error_set(&call->err, "%s", buffer_text(&call->reply));
    finish(request);
}

static void on_ended(struct transfer *transfer, CURLcode result)
{
    struct request *request = container_of(transfer, struct request, transfer);

    if (result == CURLE_OK)
        judge_reply(request);
    else
        fail(request, curl_easy_strerror(result));
}

static void on_deadline(struct timer *timer)
{
    fail(container_of(timer, struct request, deadline), "no answer in time");
}

static void on_begin(struct task *task)
{
    struct request *request = container_of(task, struct request, begin);

    list_push_back(&request->caller->running, &request->link);
    loop_set_timer(request->caller->loop, &request->deadline, request->call->timeout_ms);
    attempt(request);
}

/* Every call that was accepted has begun by now, since tasks run in order. */
static void on_stop(struct task *task)
{
    struct peer_caller *caller = container_of(task, struct peer_caller, stop);

    list_for_each(request, &caller->running, struct request, link)
        fail(request, "this node is stopping");
    loop_stop(caller->loop);
}

static void *run(void *loop)
{
    loop_run(loop);
    return NULL;
}

struct peer_caller *peer_caller_start(struct peer_auth *auth, struct error *err)
{
    struct loop *loop = loop_create(err);
    struct driver *driver = loop ? driver_create(loop, err) : NULL;

    if (!driver) {
        if (loop)
            loop_destroy(loop);
        return NULL;
    }
    struct peer_caller *caller = xmalloc(sizeof *caller);
    *caller =
        (struct peer_caller){.auth = auth, .loop = loop, .driver = driver, .stop.run = on_stop};
    driver_limit_host_connections(driver, MAX_HOST_CONNECTIONS);
    list_init(&caller->running);
    pthread_mutex_init(&caller->lock, NULL);
    caller->thread = thread_start("peer-calls", run, loop);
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
    loop_post(caller->loop, &caller->stop);
    pthread_join(caller->thread, NULL);
}

void peer_caller_free(struct peer_caller *caller)
{
    peer_caller_stop(caller);
    table_for_each(link, &caller->hosts)
        free(container_of(link, struct known_host, by_name));
    table_free(&caller->hosts);
    driver_destroy(caller->driver);
    loop_destroy(caller->loop);
    pthread_mutex_destroy(&caller->lock);
    free(caller);
}

void peer_call_start(struct peer_caller *caller, struct peer_call *call)
{
    struct request request = {.call = call,
                              .caller = caller,
                              .begin.run = on_begin,
                              .deadline.expired = on_deadline,
                              .transfer.ended = on_ended};

    assert(call->host && call->done);
    call->status = 0;
    pthread_mutex_lock(&caller->lock);
    bool stopping = caller->stopping;
    if (!stopping)
        loop_post(caller->loop, &((struct request *)xmemdup(&request, sizeof request))->begin);
    pthread_mutex_unlock(&caller->lock);
    if (stopping) {
        error_set(&call->err, "this node is stopping");
        call->done(call);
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
