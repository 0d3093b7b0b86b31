#include "peer/directory/client.h"

#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/list.h"
#include "base/message.h"
#include "base/thread.h"
#include "peer/directory/backlog.h"

enum {
    MIN_BEAT_MS = 200,
    BEAT_MS_PER_MEMBER = 2, /* so that a directory gets at most 500 heartbeats a second */
    LIST_MS_PER_MEMBER = 20,
    MAX_BEAT_MS = 2000,
    BEAT_SLACK_MS = 500,
    SETTLE_MS = 2 * MIN_BEAT_MS + 50, /* for others to find that a host is back, and tell it all */
    BACKGROUND_PATIENCE_MS = 2000,
    MAX_UNSENT_CHANGES = 1 << 18, /* during an outage; beyond that, joining anew is cheaper */
    MAX_UNSENT_NOTICES = 4096,
};

struct unsent_notice {
    struct list link;
    enum directory_notice_kind kind;
    char text[];
};

struct directory_client {
    struct directory_client_settings settings;
    uint64_t author;
    pthread_t thread;

    /* The thread's own. */
    struct directory_member member;
    struct directory_progress seen;
    size_t member_count, failed_beats;
    int64_t next_list_ms, next_renewal_ms;
    struct error reported; /* the last trouble that was logged, until it is over */

    pthread_mutex_t lock; /* for what follows */
    pthread_cond_t wake, beat_over;
    uint64_t beats_begun, beats_caught_up; /* the latter left no notice to send or to hear */
    uint64_t era; /* counts the failures that were acted on; picks the host */
    uint64_t generation;
    bool reachable, usable, stopping;
    struct error trouble;
    int64_t beat_ms, next_beat_ms;
    _Atomic int64_t behind_from_ms;
    int64_t answered_ms; /* when the last heartbeat was */
    int64_t settled_ms;  /* unless 0, a host is behind until a heartbeat that begins then */
    struct backlog backlog;
    struct list notices;
    size_t notice_count, purge_count;
    uint64_t messages, failures;
};

static const char *host_of(const struct directory_client *client)
{
    return client->settings.hosts[client->era % client->settings.host_count];
}

/* With the lock held. */
static void prepare_call(struct directory_client *client, struct directory_request *request,
                         struct peer_call *call)
{
    struct wire wire = wire_writer(&call->body);

    request->generation = client->generation;
    wire_request(&wire, request);
    call->host = host_of(client);
    call->path = DIRECTORY_PATH;
    client->messages++;
}

/* A node that shares a machine with the directory may be known there by a loopback address. */
static void localize(struct directory_node *node, const struct address *directory)
{
    uint16_t port = address_port(&node->address);

    if (!address_is_loopback(&node->address) || address_is_loopback(directory))
        return;
    node->address = *directory;
    address_set_port(&node->address, port);
}

static bool read_reply(struct peer_call *call, enum directory_verb verb,
                       struct directory_reply *reply)
{
    struct wire wire = wire_reader(call->reply.data, call->reply.length);

    if (call->status != DIRECTORY_STATUS_OK)
        return false;
    wire_reply(&wire, verb, reply);
    for (size_t i = 0; i < reply->member_count; i++)
        localize(&reply->members[i].node, &call->remote);
    for (size_t i = 0; i < reply->answer.holder_count; i++)
        localize(&reply->answer.holders[i], &call->remote);
    localize(&reply->answer.filler, &call->remote);
    localize(&reply->victim.holder, &call->remote);
    if (!wire_ended(&wire))
        error_set(&call->err, "its reply is malformed");
    return wire_ended(&wire);
}

/* Of the calls that began in one era, only the first to fail moves the client on. */
static void note_failure(struct directory_client *client, const struct peer_call *call,
                         uint64_t era)
{
    pthread_mutex_lock(&client->lock);
    client->failures++;
    if (era == client->era) {
        bool forgotten = call->status == DIRECTORY_STATUS_UNKNOWN_GENERATION;

        if (client->usable || (forgotten && client->generation))
            client->next_beat_ms = 0;
        if (forgotten)
            client->generation = 0;
        client->era += forgotten ? client->settings.host_count : 1;
        client->reachable = client->usable = false;
        error_set(&client->trouble, "directory %s: %s", call->host, call->err.text);
        pthread_cond_signal(&client->wake);
    }
    pthread_mutex_unlock(&client->lock);
}

/* The thread's way to the directory. The caller frees the reply. */
static bool call_directory(struct directory_client *client, struct directory_request *request,
                           struct directory_reply *reply)
{
    struct peer_call call = {.timeout_ms = client->settings.patience_ms};

    if (request->verb != DIRECTORY_LEAVE)
        call.timeout_ms += BACKGROUND_PATIENCE_MS;
    pthread_mutex_lock(&client->lock);
    uint64_t era = client->era;
    prepare_call(client, request, &call);
    pthread_mutex_unlock(&client->lock);

    peer_call_wait(client->settings.caller, &call);
    bool answered = read_reply(&call, request->verb, reply);
    if (!answered)
        note_failure(client, &call, era);
    peer_call_free(&call);
    return answered;
}

static void hear_notices(struct directory_client *client, struct directory_reply *reply)
{
    const struct directory_owner *owner = &client->settings.owner;

    for (size_t i = 0; i < reply->notice_count; i++)
        if (reply->notices[i].author != client->author)
            owner->notified(owner->context, &reply->notices[i]);
    if (reply->notice_count)
        reply->progress.notice_serial = reply->notices[reply->notice_count - 1].serial;
    client->seen.notice_serial = reply->progress.notice_serial;
}

static void accept_heartbeat(struct directory_client *client, struct directory_reply *reply,
                             bool joined, bool prompt)
{
    const struct directory_owner *owner = &client->settings.owner;

    pthread_mutex_lock(&client->lock);
    if (joined) {
        backlog_drop(&client->backlog, backlog_count(&client->backlog));
        client->generation = reply->generation;
        client->next_renewal_ms = 0;
    }
    pthread_mutex_unlock(&client->lock);

    if (reply->member_count) {
        client->member_count = reply->member_count;
        client->next_list_ms =
            clock_monotonic_ms() + (int64_t)reply->member_count * LIST_MS_PER_MEMBER;
    }
    client->seen.roster = reply->progress.roster;
    hear_notices(client, reply); /* first, so that what they void is not announced */
    owner->heard(owner->context, reply);
    if (joined)
        owner->joined(owner->context, client);

    pthread_mutex_lock(&client->lock);
    client->reachable = client->generation != 0;
    client->usable = client->reachable && (client->usable || prompt);
    if (!client->usable)
        error_set(&client->trouble, "directory %s: it answers too slowly", host_of(client));
    if (reply->notice_count == DIRECTORY_MAX_NOTICES)
        client->next_beat_ms = 0;
    pthread_mutex_unlock(&client->lock);
}

enum beat_outcome { BEAT_FAILED, BEAT_LEFT_NOTICES, BEAT_HEARD_ALL };

static enum beat_outcome beat(struct directory_client *client)
{
    const struct directory_owner *owner = &client->settings.owner;
    struct directory_request request = {.verb = DIRECTORY_HEARTBEAT, .progress = client->seen};
    struct directory_reply reply = {0};

    owner->describe(owner->context, &client->member.standing, &request.progress.epoch);
    request.member = client->member;
    int64_t start_ms = clock_monotonic_ms();
    if (start_ms >= client->next_list_ms)
        request.progress.roster = 0;
    bool answered = call_directory(client, &request, &reply);
    if (answered)
        accept_heartbeat(client, &reply, !request.generation,
                         clock_monotonic_ms() - start_ms < client->settings.patience_ms);
    directory_reply_free(&reply);
    if (!answered)
        return BEAT_FAILED;
    return reply.notice_count < DIRECTORY_MAX_NOTICES ? BEAT_HEARD_ALL : BEAT_LEFT_NOTICES;
}

/* From here to report(), functions are entered and left with the lock held. */

/* Until the next heartbeat has had time to fail as well. */
static void work_alone(struct directory_client *client, int64_t from_ms)
{
    client->behind_from_ms = from_ms + client->settings.patience_ms + BACKGROUND_PATIENCE_MS +
                             client->beat_ms + BEAT_SLACK_MS;
}

/* Times count from a heartbeat's beginning, in case the process was frozen in the middle of it. */
static void note_failed_beat(struct directory_client *client, int64_t begun_ms, bool was_forgotten)
{
    if (was_forgotten)
        return;
    if (++client->failed_beats >= client->settings.host_count)
        work_alone(client, begun_ms);
    else
        client->next_beat_ms = 0;
}

static void note_answered_beat(struct directory_client *client, int64_t begun_ms,
                               bool has_heard_all)
{
    client->failed_beats = 0;
    client->answered_ms = clock_monotonic_ms();
    if (client->settings.is_host && !client->settled_ms &&
        client->answered_ms >= client->behind_from_ms)
        client->settled_ms = client->answered_ms + SETTLE_MS;
    if (begun_ms < client->settled_ms) {
        client->next_beat_ms = MIN(client->next_beat_ms, client->settled_ms);
    } else if (has_heard_all) {
        client->settled_ms = 0;
        client->behind_from_ms = begun_ms + client->beat_ms + BEAT_SLACK_MS;
    } else {
        client->behind_from_ms = 0;
    }
}

static void send_changes(struct directory_client *client)
{
    struct directory_change batch[DIRECTORY_MAX_CHANGES];
    struct directory_request request = {.verb = DIRECTORY_ANNOUNCE,
                                        .changes = batch,
                                        .change_count = backlog_peek(&client->backlog, batch)};

    pthread_mutex_unlock(&client->lock);
    bool sent = call_directory(client, &request, &(struct directory_reply){0});
    pthread_mutex_lock(&client->lock);
    if (sent)
        backlog_drop(&client->backlog, request.change_count);
}

static void send_notice(struct directory_client *client)
{
    struct unsent_notice *unsent = container_of(client->notices.next, struct unsent_notice, link);
    struct directory_notice notice = {.author = client->author, .kind = unsent->kind};
    struct directory_request request = {.verb = DIRECTORY_PUBLISH, .notice = &notice};

    snprintf(notice.text, sizeof notice.text, "%s", unsent->text);
    pthread_mutex_unlock(&client->lock);
    bool sent = call_directory(client, &request, &(struct directory_reply){0});
    pthread_mutex_lock(&client->lock);
    if (!sent)
        return;
    list_remove(&unsent->link);
    client->notice_count--;
    client->purge_count -= unsent->kind != DIRECTORY_CHANGED;
    free(unsent);
}

static void send_heartbeat(struct directory_client *client, int64_t now_ms)
{
    bool has_sent_all = !client->notice_count, was_known = client->generation;

    client->beat_ms =
        MAX(MIN_BEAT_MS, MIN((int64_t)client->member_count * BEAT_MS_PER_MEMBER, MAX_BEAT_MS));
    client->next_beat_ms = now_ms + client->beat_ms;
    client->beats_begun++;
    pthread_mutex_unlock(&client->lock);
    enum beat_outcome outcome = beat(client);
    pthread_mutex_lock(&client->lock);
    if (outcome == BEAT_FAILED)
        note_failed_beat(client, now_ms, was_known && !client->generation);
    else
        note_answered_beat(client, now_ms, outcome == BEAT_HEARD_ALL);
    if (has_sent_all && outcome == BEAT_HEARD_ALL)
        client->beats_caught_up = client->beats_begun;
    pthread_cond_broadcast(&client->beat_over);
    if (!client->reachable && backlog_count(&client->backlog) > MAX_UNSENT_CHANGES)
        client->generation = 0;
    if (client->reachable && now_ms >= client->next_renewal_ms) {
        client->next_renewal_ms = now_ms + DIRECTORY_FILL_LEASE_MS / 3;
        backlog_renew_fills(&client->backlog);
    }
}

/* Logs the start and the end of an outage, and a change in its cause if there is only one host. */
static void report(struct directory_client *client)
{
    bool known = *client->reported.text, several = client->settings.host_count > 1;

    if (client->usable && known) {
        message("directory %s is in use", host_of(client));
        client->reported = (struct error){0};
    } else if (!client->usable &&
               (!known || (!several && strcmp(client->reported.text, client->trouble.text) != 0))) {
        message("%s; serving without peers meanwhile", client->trouble.text);
        client->reported = client->trouble;
    }
}

static void *run(void *context)
{
    struct directory_client *client = context;

    pthread_mutex_lock(&client->lock);
    for (;;) {
        int64_t now_ms = clock_monotonic_ms();

        if (now_ms >= client->next_beat_ms && !client->stopping) {
            send_heartbeat(client, now_ms);
            report(client);
        }
        if (client->reachable && client->notice_count)
            send_notice(client);
        else if (client->stopping)
            break;
        else if (client->reachable && backlog_count(&client->backlog))
            send_changes(client);
        else
            thread_wait_until(&client->wake, &client->lock, client->next_beat_ms);
    }
    bool leaves = client->reachable;
    client->usable = false;
    pthread_mutex_unlock(&client->lock);
    if (leaves)
        call_directory(client, &(struct directory_request){.verb = DIRECTORY_LEAVE},
                       &(struct directory_reply){0});
    return NULL;
}

struct directory_client *directory_client_create(const struct directory_client_settings *settings)
{
    struct directory_client *client = xcalloc(1, sizeof *client);

    client->settings = *settings;
    client->author = peer_random();
    client->era = peer_random() % settings->host_count; /* spreads nodes over the hosts */
    client->seen.notice_serial = settings->notice_serial;
    client->beat_ms = MIN_BEAT_MS;
    if (!settings->notice_serial) /* it will skip all notices so far */
        work_alone(client, clock_monotonic_ms());
    client->member.node.address = settings->address;
    snprintf(client->member.name, sizeof client->member.name, "%s", settings->name);
    error_set(&client->trouble, "directory %s: not yet joined", host_of(client));
    list_init(&client->notices);
    pthread_mutex_init(&client->lock, NULL);
    pthread_cond_init(&client->wake, NULL);
    pthread_cond_init(&client->beat_over, NULL);
    return client;
}

void directory_client_start(struct directory_client *client)
{
    pthread_mutex_lock(&client->lock);
    client->stopping = false;
    client->next_beat_ms = 0;
    pthread_mutex_unlock(&client->lock);
    client->thread = thread_start("directory-link", run, client);
}

void directory_client_stop(struct directory_client *client)
{
    pthread_mutex_lock(&client->lock);
    client->stopping = true;
    pthread_cond_broadcast(&client->beat_over);
    pthread_cond_signal(&client->wake);
    pthread_mutex_unlock(&client->lock);
    pthread_join(client->thread, NULL);
    pthread_mutex_lock(&client->lock);
    client->generation = 0;
    client->reachable = false;
    pthread_mutex_unlock(&client->lock);
}

void directory_client_free(struct directory_client *client)
{
    list_for_each(unsent, &client->notices, struct unsent_notice, link)
        free(unsent);
    backlog_free(&client->backlog);
    pthread_cond_destroy(&client->wake);
    pthread_cond_destroy(&client->beat_over);
    pthread_mutex_destroy(&client->lock);
    free(client);
}

void directory_announce(struct directory_client *client, const struct directory_change *change)
{
    pthread_mutex_lock(&client->lock);
    backlog_track_fill(&client->backlog, change);
    if (client->generation) {
        backlog_add(&client->backlog, change);
        pthread_cond_signal(&client->wake);
    }
    pthread_mutex_unlock(&client->lock);
}

bool directory_publish(struct directory_client *client, enum directory_notice_kind kind,
                       const char *text)
{
    size_t bytes = strlen(text) + 1;

    pthread_mutex_lock(&client->lock);
    bool fits = bytes <= DIRECTORY_NOTICE_BYTES && client->notice_count < MAX_UNSENT_NOTICES;
    if (fits) {
        struct unsent_notice *unsent = xmalloc(sizeof *unsent + bytes);

        unsent->kind = kind;
        memcpy(unsent->text, text, bytes);
        list_push_back(&client->notices, &unsent->link);
        client->notice_count++;
        client->purge_count += kind != DIRECTORY_CHANGED;
        pthread_cond_signal(&client->wake);
    }
    pthread_mutex_unlock(&client->lock);
    return fits;
}

bool directory_catch_up(struct directory_client *client, int64_t patience_ms)
{
    int64_t deadline_ms = clock_monotonic_ms() + patience_ms;

    pthread_mutex_lock(&client->lock);
    uint64_t begun = client->beats_begun;
    while (client->beats_caught_up <= begun && client->reachable && !client->stopping) {
        client->next_beat_ms = 0;
        pthread_cond_signal(&client->wake);
        if (!thread_wait_until(&client->beat_over, &client->lock, deadline_ms))
            break;
    }
    bool caught_up = client->beats_caught_up > begun;
    pthread_mutex_unlock(&client->lock);
    return caught_up;
}

bool directory_has_unsent_purges(struct directory_client *client)
{
    pthread_mutex_lock(&client->lock);
    bool has_some = client->purge_count > 0;
    pthread_mutex_unlock(&client->lock);
    return has_some;
}

bool directory_is_behind(struct directory_client *client)
{
    return clock_monotonic_ms() >= client->behind_from_ms;
}

void directory_await_notices(struct directory_client *client)
{
    int64_t asked_ms = clock_monotonic_ms();

    pthread_mutex_lock(&client->lock);
    while (directory_is_behind(client) && !client->stopping) {
        int64_t now_ms = clock_monotonic_ms();
        int64_t deadline_ms = MAX(asked_ms, MAX(client->answered_ms, client->settled_ms)) +
                              client->settings.patience_ms;

        if (now_ms < deadline_ms)
            thread_wait_until(&client->beat_over, &client->lock, deadline_ms);
        else
            work_alone(client, now_ms);
    }
    pthread_mutex_unlock(&client->lock);
}

int64_t directory_notice_delay_ms(struct directory_client *client)
{
    pthread_mutex_lock(&client->lock);
    int64_t delay_ms = client->beat_ms + BEAT_SLACK_MS;
    pthread_mutex_unlock(&client->lock);
    return delay_ms;
}

static void on_answer(struct peer_call *call)
{
    struct directory_question *question = container_of(call, struct directory_question, call);
    struct directory_client *client = question->client;
    struct directory_reply reply = {0};

    question->answered = read_reply(call, question->verb, &reply);
    if (!question->answered) {
        note_failure(client, call, question->era);
        reply = (struct directory_reply){0};
    } else if (reply.answer.is_leased) {
        pthread_mutex_lock(&client->lock);
        backlog_track_fill(&client->backlog, &(struct directory_change){.kind = DIRECTORY_FILLING,
                                                                        .unit = question->unit});
        pthread_mutex_unlock(&client->lock);
    }
    question->answer = reply.answer;
    question->victim = reply.victim;
    peer_call_free(call);
    question->done(question);
}

bool directory_is_usable(struct directory_client *client)
{
    pthread_mutex_lock(&client->lock);
    bool usable = client->usable;
    pthread_mutex_unlock(&client->lock);
    return usable;
}

bool directory_ask(struct directory_client *client, struct directory_question *question)
{
    struct directory_request request = {
        .verb = question->verb, .unit = question->unit, .intent = question->intent};

    question->answered = false;
    question->client = client;
    question->call =
        (struct peer_call){.timeout_ms = client->settings.patience_ms, .done = on_answer};
    pthread_mutex_lock(&client->lock);
    bool usable = client->usable;
    question->era = client->era;
    if (usable)
        prepare_call(client, &request, &question->call);
    pthread_mutex_unlock(&client->lock);
    if (usable)
        peer_call_start(client->settings.caller, &question->call);
    return usable;
}

void directory_client_health(struct directory_client *client, struct directory_health *health)
{
    pthread_mutex_lock(&client->lock);
    *health = (struct directory_health){
        .host = host_of(client),
        .generation = client->generation,
        .reachable = client->reachable,
        .usable = client->usable,
        .trouble = client->trouble,
        .backlog =
            client->notice_count + (client->generation ? backlog_count(&client->backlog) : 0),
        .messages = client->messages,
        .failures = client->failures,
    };
    pthread_mutex_unlock(&client->lock);
}
