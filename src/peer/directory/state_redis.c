/* The directory's state in Redis: units spread over 64 shards, and members and notices in one more.
 * state_redis.lua has the layout, and does each step on the server. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "peer/directory/redis.h"
#include "peer/directory/state.h"

enum { UNIT_SHARDS = REDIS_SHARDS - 1, CONTROL_SHARD = UNIT_SHARDS, FORGET_BATCH = 16 };

static_assert(DIRECTORY_GAINED == 0 && DIRECTORY_DROPPED == 1 && DIRECTORY_FILLING == 2 &&
                  DIRECTORY_LEASE == 1 && DIRECTORY_INSIST == 2,
              "the script knows these numbers");

extern const char redis_script[]; /* the text of state_redis.lua */

struct redis_state {
    struct state state;
    struct redis *redis;
};

#define ADD_WORDS(call, ...)                                                                       \
    add_words(call, (uint64_t[]){__VA_ARGS__}, sizeof((uint64_t[]){__VA_ARGS__}) / sizeof(uint64_t))

static struct redis *redis_of(struct state *state)
{
    return container_of(state, struct redis_state, state)->redis;
}

static struct redis_call call_on(unsigned shard, const char *step)
{
    static const char *const control_keys[] = {"stamp",    "members", "seen", "addresses",
                                               "progress", "notices", NULL};
    static const char *const unit_keys[] = {"stamp", "units",  "rich", "held",
                                            "fills", "leases", NULL};

    return (struct redis_call){
        .shard = shard, .keys = shard == CONTROL_SHARD ? control_keys : unit_keys, .step = step};
}

static void call_on_each(struct redis_call *calls, size_t count, const char *step)
{
    for (unsigned shard = 0; shard < count; shard++)
        calls[shard] = call_on(shard, step);
}

static void free_calls(struct redis_call *calls, size_t count)
{
    while (count--)
        buffer_free(&calls[count].data);
}

static void add_words(struct redis_call *call, uint64_t *words, size_t count)
{
    while (count--)
        wire_number(&(struct wire){.out = &call->data}, words++);
}

/* The word at an index of a call's result; 0 past the end. */
static uint64_t result_word(const struct redis_call *call, size_t index)
{
    size_t skipped = MIN(index * sizeof(uint64_t), call->data.length);
    struct wire wire = wire_reader(buffer_text(&call->data) + skipped, call->data.length - skipped);
    uint64_t word;

    wire_number(&wire, &word);
    return word;
}

static void add_generations(struct generations *list, const struct redis_call *call, size_t first)
{
    for (size_t i = first; i < call->data.length / sizeof(uint64_t); i++)
        generations_add(list, result_word(call, i));
}

/* Runs and frees a call whose result is nothing, or a truth value. */
static int run_once(struct state *state, struct redis_call *call, bool *result, struct error *err)
{
    int rc = redis_run(redis_of(state), call, 1, err);

    if (result)
        *result = rc == 0 && result_word(call, 0);
    free_calls(call, 1);
    return rc;
}

static void shared_close(struct state *state)
{
    redis_close(redis_of(state));
    free(state);
}

static int shared_tend(struct state *state, int64_t silence_ms, struct error *err)
{
    struct redis_call calls[REDIS_SHARDS];
    bool intact = true;

    call_on_each(calls, REDIS_SHARDS, "tend_units");
    calls[CONTROL_SHARD].step = "tend_control";
    ADD_WORDS(&calls[CONTROL_SHARD], silence_ms);
    int rc = redis_probe(redis_of(state), calls, REDIS_SHARDS, err);
    for (size_t i = 0; i < REDIS_SHARDS; i++) {
        calls[i].step = result_word(&calls[i], 0) ? NULL : "stamp";
        intact &= !calls[i].step;
    }
    if (rc == 0 && !intact) {
        struct redis_call dismiss = call_on(CONTROL_SHARD, "dismiss_all");

        if ((rc = run_once(state, &dismiss, NULL, err)) == 0)
            rc = redis_run(redis_of(state), calls, REDIS_SHARDS, err);
    }
    free_calls(calls, REDIS_SHARDS);
    return rc;
}

static int shared_join(struct state *state, struct directory_member *member, struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "join");
    struct wire wire = wire_writer(&call.data);

    ADD_WORDS(&call, member->node.generation);
    wire_address(&wire, &member->node.address);
    while (call.data.length < 4 * sizeof(uint64_t))
        buffer_add_char(&call.data, '\0');
    wire_member(&wire, member);
    return run_once(state, &call, NULL, err);
}

static int shared_beat(struct state *state, struct directory_member *member, uint64_t epoch,
                       bool *known, struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "beat");

    ADD_WORDS(&call, member->node.generation, epoch);
    wire_member(&(struct wire){.out = &call.data}, member);
    return run_once(state, &call, known, err);
}

static int shared_leave(struct state *state, uint64_t generation, struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "leave");

    ADD_WORDS(&call, generation);
    return run_once(state, &call, NULL, err);
}

static int shared_progress(struct state *state, struct directory_progress *progress,
                           struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "progress");
    int rc = redis_run(redis_of(state), &call, 1, err);

    *progress = (struct directory_progress){.roster = result_word(&call, 0),
                                            .notice_serial = result_word(&call, 1),
                                            .epoch = result_word(&call, 2)};
    free_calls(&call, 1);
    return rc;
}

/* Runs and frees a call whose result is a list of records, each after its length. */
static int run_list(struct state *state, struct redis_call *call, struct directory_reply *reply,
                    void (*add)(struct directory_reply *, const void *record, size_t bytes),
                    struct error *err)
{
    int rc = redis_run(redis_of(state), call, 1, err);
    struct wire list = wire_reader(call->data.data, call->data.length);

    while (rc == 0 && list.left && !list.failed) {
        uint64_t bytes;

        wire_number(&list, &bytes);
        bytes = MIN(bytes, list.left);
        add(reply, list.in, bytes);
        list.in += bytes;
        list.left -= bytes;
    }
    free_calls(call, 1);
    return rc;
}

static int shared_members(struct state *state, struct directory_reply *reply, struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "members");

    return run_list(state, &call, reply, state_add_member, err);
}

static int shared_publish(struct state *state, struct directory_notice *notice, struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "publish");

    ADD_WORDS(&call, STATE_NOTICES_KEPT);
    wire_notice(&(struct wire){.out = &call.data}, notice);
    return run_once(state, &call, NULL, err);
}

static void add_notice(struct directory_reply *reply, const void *record, size_t bytes)
{
    struct wire wire = wire_reader(record, bytes);
    uint64_t serial;

    wire_number(&wire, &serial);
    state_add_notice(reply, serial, wire.in, wire.left);
}

static int shared_notices(struct state *state, uint64_t after, struct directory_reply *reply,
                          struct error *err)
{
    struct redis_call call = call_on(CONTROL_SHARD, "notices");

    ADD_WORDS(&call, after, DIRECTORY_MAX_NOTICES);
    return run_list(state, &call, reply, add_notice, err);
}

static int shared_change(struct state *state, const struct directory_change *changes, size_t count,
                         int64_t lease_ms, struct error *err)
{
    struct redis_call calls[UNIT_SHARDS];

    call_on_each(calls, UNIT_SHARDS, NULL);
    for (size_t i = 0; i < count; i++) {
        struct redis_call *call = &calls[changes[i].unit % UNIT_SHARDS];

        if (!call->step)
            ADD_WORDS(call, lease_ms);
        call->step = "change";
        ADD_WORDS(call, changes[i].kind, changes[i].unit, changes[i].size, changes[i].holder);
    }
    int rc = redis_run(redis_of(state), calls, UNIT_SHARDS, err);
    free_calls(calls, UNIT_SHARDS);
    return rc;
}

static int shared_look_up(struct state *state, const struct state_query *query,
                          struct state_entry *entry, struct error *err)
{
    struct redis_call call = call_on(query->unit % UNIT_SHARDS, "look_up");

    ADD_WORDS(&call, query->unit, query->asker, query->intent, query->lease_ms);
    int rc = redis_run(redis_of(state), &call, 1, err);
    if (rc == 0) {
        entry->size = result_word(&call, 0);
        entry->filler = result_word(&call, 1);
        add_generations(&entry->holders, &call, 2);
    }
    free_calls(&call, 1);
    return rc;
}

static int shared_richest(struct state *state, uint64_t *unit, bool *found, struct error *err)
{
    struct redis_call calls[UNIT_SHARDS], *best = calls;

    call_on_each(calls, UNIT_SHARDS, "richest");
    int rc = redis_run(redis_of(state), calls, UNIT_SHARDS, err);
    for (size_t i = 1; i < UNIT_SHARDS; i++)
        if (result_word(&calls[i], 0) > result_word(best, 0))
            best = &calls[i];
    *found = result_word(best, 0) != 0;
    *unit = result_word(best, 1);
    free_calls(calls, UNIT_SHARDS);
    return rc;
}

static int shared_take(struct state *state, uint64_t unit, uint64_t holder, bool *taken,
                       struct error *err)
{
    struct redis_call call = call_on(unit % UNIT_SHARDS, "take");

    ADD_WORDS(&call, unit, holder);
    return run_once(state, &call, taken, err);
}

static int shared_holders(struct state *state, struct generations *list, struct error *err)
{
    struct redis_call calls[UNIT_SHARDS];

    call_on_each(calls, UNIT_SHARDS, "holders");
    int rc = redis_run(redis_of(state), calls, UNIT_SHARDS, err);
    for (size_t i = 0; i < UNIT_SHARDS && rc == 0; i++)
        add_generations(list, &calls[i], 0);
    free_calls(calls, UNIT_SHARDS);
    return rc;
}

static int shared_forget(struct state *state, uint64_t generation, bool *more, struct error *err)
{
    struct redis_call calls[UNIT_SHARDS];

    call_on_each(calls, UNIT_SHARDS, "forget");
    for (size_t i = 0; i < UNIT_SHARDS; i++)
        ADD_WORDS(&calls[i], generation, FORGET_BATCH);
    int rc = redis_run(redis_of(state), calls, UNIT_SHARDS, err);
    *more = false;
    for (size_t i = 0; i < UNIT_SHARDS && rc == 0; i++)
        *more |= result_word(&calls[i], 0) != 0;
    free_calls(calls, UNIT_SHARDS);
    return rc;
}

struct state *state_open_redis(const char *servers, struct error *err)
{
    static const struct state_ops ops = STATE_OPS(shared);
    struct redis_state opened = {{.ops = &ops, .is_remote = true},
                                 redis_open(servers, redis_script, err)};

    return opened.redis ? xmemdup(&opened, sizeof opened) : NULL;
}
