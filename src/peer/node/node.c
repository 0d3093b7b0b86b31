#include <assert.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/thread.h"
#include "peer/node/private.h"

enum { TICK_MS = 100, MAX_FINDERS = 8, MAX_WAITERS = 32 };

static void announce_event(struct node *node, const struct store_event *event)
{
    enum store_event_kind kind = event->kind;
    bool is_gain = kind == STORE_GAINED || kind == STORE_HELD || kind == STORE_PART_KEPT;
    bool is_part = kind == STORE_PART_KEPT || kind == STORE_PART_GONE;

    if (is_gain || is_part || kind == STORE_DROPPED || kind == STORE_EVICTED)
        directory_announce(
            node->client, &(struct directory_change){is_gain ? DIRECTORY_GAINED : DIRECTORY_DROPPED,
                                                     event->key_hash, event->bytes,
                                                     is_part ? DIRECTORY_PART : 0});
}

static void inform_placement(struct node *node, const struct store_event *event)
{
    bool is_read = event->kind == STORE_REQUESTED && event->client != FORWARDING_CLIENT;
    bool is_gone =
        event->kind == STORE_DROPPED ||
        (event->kind == STORE_PART_GONE && !store_holds(node->settings.store, event->key_hash));

    pthread_mutex_lock(&node->lock);
    /* Only the first recount is news to the placement: it lists the files of an earlier run. */
    if (is_read || (event->kind == STORE_HELD && !node->has_recounted))
        placement_read(node->placement, event->key_hash, event->bytes, PLACEMENT_NOBODY);
    else if (is_gone)
        placement_dropped(node->placement, event->key_hash);
    pthread_mutex_unlock(&node->lock);
    if (event->kind == STORE_EVICTED)
        forward_out_consider(node, event);
}

static void on_store_event(struct store_observer *observer, const struct store_event *event)
{
    struct node *node = container_of(observer, struct node, observer);

    announce_event(node, event);
    if (node->settings.placement->forwarder)
        inform_placement(node, event);
}

static void demote(void *context, uint64_t unit, enum policy_demotion demotion)
{
    store_demote(((struct node *)context)->settings.store, unit, demotion);
}

static void describe(void *context, struct directory_standing *standing, uint64_t *epoch)
{
    struct node *node = context;
    struct store_stats stats = store_stats(node->settings.store);

    pthread_mutex_lock(&node->lock);
    placement_set_capacity(node->placement, stats.capacity_bytes);
    struct placement_status status = placement_status(node->placement);
    pthread_mutex_unlock(&node->lock);
    *standing = (struct directory_standing){stats.capacity_bytes, stats.bytes_stored, stats.objects,
                                            status.weakest};
    *epoch = status.epoch;
}

static void on_joined(void *context, UNUSED struct directory_client *client)
{
    struct node *node = context;

    pthread_mutex_lock(&node->lock);
    node->has_recounted = node->is_recounting;
    node->is_recounting = true;
    pthread_mutex_unlock(&node->lock);
    if (node->settings.placement->cooperates)
        store_recount(node->settings.store, &node->observer);
}

static void on_heard(void *context, const struct directory_reply *reply)
{
    struct node *node = context;

    pthread_mutex_lock(&node->lock);
    placement_join_epoch(node->placement, reply->progress.epoch);
    if (reply->member_count)
        members_adopt(node, reply);
    pthread_mutex_unlock(&node->lock);
    notices_bookmark(node, reply->progress.notice_serial);
    purge_trim_journal(node);
}

static void on_tick(struct timer *timer)
{
    struct node *node = container_of(timer, struct node, tick);

    leases_tidy(node, false);
    loop_set_timer(node->loop, timer, TICK_MS);
}

static void on_stop(struct task *task)
{
    struct node *node = container_of(task, struct node, stop);

    forward_out_end_all(node);
    loop_cancel_timer(node->loop, &node->tick);
    loop_stop(node->loop);
}

static void *run(void *context)
{
    struct node *node = context;

    loop_set_timer(node->loop, &node->tick, TICK_MS);
    loop_run(node->loop);
    return NULL;
}

static struct node *create(const struct node_settings *settings, struct loop *loop)
{
    struct node *node = xcalloc(1, sizeof *node);
    struct placement_settings placing = {.node_limit = DIRECTORY_MAX_MEMBERS,
                                         .capacity_bytes =
                                             store_stats(settings->store).capacity_bytes,
                                         .seed = peer_random(),
                                         .demote = demote,
                                         .owner = node};

    node->settings = *settings;
    node->loop = loop;
    node->tick.expired = on_tick;
    node->stop.run = on_stop;
    node->observer = (struct store_observer){.notify = on_store_event,
                                             .wants_victims = settings->placement->forwarder,
                                             .wants_details = true};
    node->placement = placement_create(settings->placement, &placing);
    node->members = xcalloc(DIRECTORY_MAX_MEMBERS, sizeof *node->members);
    node->member_count = 1;
    node->bookmark.saved = node->bookmark.obeyed = node->bookmark.next = notices_read_bookmark();
    node->purge_count = 1;
    list_init(&node->bans);
    list_init(&node->lost_members);
    pthread_mutex_init(&node->ban_lock, NULL);
    pthread_cond_init(&node->ban_lifted, NULL);
    list_init(&node->searches);
    list_init(&node->forwards_out);
    pthread_mutex_init(&node->lock, NULL);
    return node;
}

static void prepare_client(struct node *node)
{
    const struct node_settings *settings = &node->settings;

    node->client = directory_client_create(&(struct directory_client_settings){
        .caller = node->caller,
        .hosts = settings->directories,
        .host_count = settings->directory_count,
        .name = settings->name,
        .address = settings->address,
        .patience_ms = settings->directory_patience_ms,
        .notice_serial = node->bookmark.saved,
        .is_host = node->service != NULL,
        .owner = {describe, on_joined, on_heard, notices_obey, node},
    });
    purge_replay_journal(node);
    if (settings->placement->cooperates)
        store_observe(settings->store, &node->observer);
}

static void on_directory_request(void *context, struct peer_request *request)
{
    struct node *node = context;

    if (node->service)
        directory_service_handle(node->service, request);
    else
        peer_reply_error(request, DIRECTORY_STATUS_STORE_FAILED,
                         &(struct error){.text = "that node hosts no directory"});
}

static int serve(struct node *node, struct error *err)
{
    struct peer_endpoint endpoints[] = {
        supply_describe_endpoint(node),
        supply_blocks_endpoint(node),
        forward_in_endpoint(node),
        purge_catch_up_endpoint(node),
        purge_endpoint(node),
        {DIRECTORY_PATH, DIRECTORY_MAX_REQUEST_BYTES, on_directory_request, node}};

    node->server =
        peer_server_start(&(struct peer_server_settings){.listener = node->settings.listener,
                                                         .auth = node->settings.auth,
                                                         .endpoints = endpoints,
                                                         .endpoint_count = ARRAY_LENGTH(endpoints)},
                          err);
    return node->server ? 0 : -1;
}

struct node *node_start(const struct node_settings *settings, struct error *err)
{
    struct directory_service *service = NULL;
    struct loop *loop = loop_create(err);
    struct peer_caller *caller = loop ? peer_caller_start(settings->auth, err) : NULL;

    if (caller && settings->directory_store &&
        !(service =
              directory_service_start(settings->directory_store, settings->silence_ms, err))) {
        error_wrap(err, "directory-store");
        peer_caller_free(caller);
        caller = NULL;
    }
    if (!caller) {
        if (loop)
            loop_destroy(loop);
        close(settings->listener);
        return NULL;
    }
    struct node *node = create(settings, loop);
    node->caller = caller;
    node->service = service;
    node->finders = pool_create("peer-finder", MAX_FINDERS);
    node->waiters = pool_create("peer-waiter", MAX_WAITERS);
    node->thread = thread_start("peer-supply", run, node);
    prepare_client(node);
    if (serve(node, err) == 0)
        return node;
    node_stop(node);
    return NULL;
}

void node_join(struct node *node)
{
    assert(!node->has_joined);
    bans_open(node);
    directory_client_start(node->client);
    node->has_joined = true;
}

void node_leave(struct node *node)
{
    if (!node->has_joined)
        return;
    directory_client_stop(node->client);
    bans_close(node);
    notices_save_bookmark(node);
    node->has_joined = false;
}

void node_hand_over(struct node *node)
{
    node_leave(node);
    peer_server_pause(node->server);
    directory_service_stop(node->service);
    node->service = NULL;
}

int node_take_back(struct node *node, struct error *err)
{
    const struct node_settings *settings = &node->settings;

    if (settings->directory_store && !(node->service = directory_service_start(
                                           settings->directory_store, settings->silence_ms, err)))
        return error_wrap(err, "directory-store");
    if (peer_server_resume(node->server, err) < 0)
        return -1;
    node_join(node);
    return 0;
}

bool node_is_supplying(struct node *node)
{
    return peer_server_has_streams(node->server);
}

static void stop_threads(struct node *node)
{
    node_leave(node);
    if (node->settings.placement->cooperates)
        store_unobserve(node->settings.store, &node->observer);
    peer_server_stop(node->server);
    directory_service_stop(node->service);
    peer_caller_stop(node->caller);
    pool_destroy(node->finders);
    pool_destroy(node->waiters);
    loop_post(node->loop, &node->stop);
    pthread_join(node->thread, NULL);
}

void node_stop(struct node *node)
{
    stop_threads(node);
    search_end_all(node);
    leases_tidy(node, true);
    table_free(&node->leases);
    list_for_each(ban, &node->bans, struct ban, link)
        bans_lift(ban);
    members_free(node);
    placement_destroy(node->placement);
    directory_client_free(node->client);
    peer_caller_free(node->caller);
    loop_destroy(node->loop);
    pthread_cond_destroy(&node->ban_lifted);
    pthread_mutex_destroy(&node->ban_lock);
    pthread_mutex_destroy(&node->lock);
    free(node);
}

void node_measure(struct node *node, uint64_t values[NODE_FIGURE_COUNT])
{
    struct directory_health health;

    directory_client_health(node->client, &health);
    for (size_t i = 0; i < NODE_FIGURE_COUNT; i++)
        values[i] = node->counters[i];
    pthread_mutex_lock(&node->lock);
    values[NODE_PEERS] = node->member_numbers.count;
    values[NODE_FORWARDS_ACTIVE] = node->forwards_in + forward_out_count(node);
    pthread_mutex_unlock(&node->lock);
    values[NODE_DIRECTORY_UP] = health.usable;
    values[NODE_DIRECTORY_MESSAGES] = health.messages;
    values[NODE_DIRECTORY_FAILURES] = health.failures;
    values[NODE_REFUSALS] = peer_server_refusals(node->server);
}
