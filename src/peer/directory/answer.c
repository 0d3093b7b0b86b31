#include "peer/directory/answer.h"

#include "base/alloc.h"
#include "base/random.h"
#include "peer/rpc/auth.h"

enum { MAX_VICTIM_ATTEMPTS = 8 };

/* One request being answered. Its steps return 0, or -1 if the store failed. */
struct inquiry {
    struct roster *roster;
    struct state *state;
    uint64_t asker;
    bool refreshed, asker_is_void;
    struct error *err;
};

static int refresh(struct inquiry *inquiry, struct directory_progress *progress)
{
    inquiry->refreshed = true;
    return roster_refresh(inquiry->roster, progress, inquiry->err);
}

/* Gives generation 0 for a node that has gone. */
static int find_node(struct inquiry *inquiry, uint64_t generation, struct directory_node *node)
{
    *node = (struct directory_node){0};
    if (!generation || roster_find(inquiry->roster, generation, node) || inquiry->refreshed)
        return 0;
    if (refresh(inquiry, &(struct directory_progress){0}) < 0)
        return -1;
    roster_find(inquiry->roster, generation, node);
    return 0;
}

static int change_one(struct inquiry *inquiry, enum directory_change_kind kind, uint64_t unit,
                      uint64_t holder)
{
    struct directory_change change = {.kind = kind, .unit = unit, .holder = holder};

    return inquiry->state->ops->change(inquiry->state, &change, 1, 0, inquiry->err);
}

static int heartbeat(struct inquiry *inquiry, struct directory_request *request,
                     struct directory_reply *reply)
{
    struct state *state = inquiry->state;
    const struct directory_progress *seen = &request->progress;
    struct directory_member *member = &request->member;
    bool known;

    reply->generation = member->node.generation =
        inquiry->asker ? inquiry->asker : ((peer_random() | 2) & ~DIRECTORY_PART);
    if ((!inquiry->asker && state->ops->join(state, member, inquiry->err) < 0) ||
        state->ops->beat(state, member, seen->epoch, &known, inquiry->err) < 0 ||
        refresh(inquiry, &reply->progress) < 0)
        return -1;
    inquiry->asker_is_void = !known;
    if (reply->progress.roster != seen->roster &&
        state->ops->members(state, reply, inquiry->err) < 0)
        return -1;
    if (seen->notice_serial && seen->notice_serial < reply->progress.notice_serial)
        return state->ops->notices(state, seen->notice_serial, reply, inquiry->err);
    return 0;
}

static int announce(struct inquiry *inquiry, struct directory_request *request)
{
    for (size_t i = 0; i < request->change_count; i++)
        if (request->changes[i].holder <= DIRECTORY_PART)
            request->changes[i].holder |= inquiry->asker;
    return inquiry->state->ops->change(inquiry->state, request->changes, request->change_count,
                                       DIRECTORY_FILL_LEASE_MS, inquiry->err);
}

/* Keeps a uniform sample of the nodes offered so far, in random order. */
static void sample_holder(struct directory_answer *answer, const struct directory_node *node)
{
    static _Thread_local struct random random;

    if (!random.state)
        random.state = peer_random();
    uint64_t place = random_below(&random, ++answer->total_holders);
    if (answer->holder_count < DIRECTORY_MAX_HOLDERS)
        answer->holders[answer->holder_count++] = answer->holders[place];
    if (place < DIRECTORY_MAX_HOLDERS)
        answer->holders[place] = *node;
}

/* `obstructed` tells that parts, and nodes which have gone, are all that stood in the way of a
 * lease. */
static int read_entry(struct inquiry *inquiry, uint64_t unit, enum directory_intent intent,
                      struct directory_answer *answer, bool *obstructed)
{
    struct state_query query = {unit, inquiry->asker, intent, DIRECTORY_FILL_LEASE_MS};
    struct state_entry entry = {0};
    int rc = inquiry->state->ops->look_up(inquiry->state, &query, &entry, inquiry->err);
    struct directory_answer parts = {0};

    *answer = (struct directory_answer){0};
    for (size_t i = 0; i < entry.holders.count && rc == 0; i++) {
        struct directory_node node;

        rc = find_node(inquiry, entry.holders.items[i], &node);
        if (node.generation && node.generation != inquiry->asker)
            sample_holder(entry.holders.items[i] & DIRECTORY_PART ? &parts : answer, &node);
    }
    free(entry.holders.items);
    if (!answer->total_holders) {
        *answer = parts;
        answer->total_holders = 0;
    }
    answer->size = answer->holder_count ? entry.size : 0;
    bool asks = intent == DIRECTORY_INSIST || (intent == DIRECTORY_LEASE && !answer->total_holders);
    answer->is_leased = asks && entry.filler == inquiry->asker;
    if (rc == 0 && entry.filler != inquiry->asker)
        rc = find_node(inquiry, entry.filler, &answer->filler);
    *obstructed = asks && !answer->is_leased && !answer->filler.generation;
    if (rc == 0 && *obstructed && entry.filler)
        rc = change_one(inquiry, DIRECTORY_ABANDONED, unit, entry.filler);
    return rc;
}

static int look_up(struct inquiry *inquiry, const struct directory_request *request,
                   struct directory_answer *answer)
{
    bool obstructed;

    if (request->intent == DIRECTORY_RELEASE &&
        change_one(inquiry, DIRECTORY_DROPPED, request->unit, inquiry->asker) < 0)
        return -1;
    if (read_entry(inquiry, request->unit, request->intent, answer, &obstructed) < 0)
        return -1;
    return obstructed ? read_entry(inquiry, request->unit, DIRECTORY_INSIST, answer, &obstructed)
                      : 0;
}

/* Takes the earliest copy that is not the asker's. Nodes that have gone are struck off first, so
 * that the last real copy is never taken for a spare one. */
static int take_copy(struct inquiry *inquiry, uint64_t unit, struct directory_victim *victim)
{
    struct state *state = inquiry->state;
    struct state_entry entry = {0};
    struct directory_node earliest = {0}, node;
    bool taken = false, struck = false;
    int rc = state->ops->look_up(state, &(struct state_query){.unit = unit}, &entry, inquiry->err);

    for (size_t i = 0; i < entry.holders.count && rc == 0; i++) {
        if ((rc = find_node(inquiry, entry.holders.items[i], &node)) < 0)
            break;
        struck |= !node.generation;
        if (!node.generation)
            rc = change_one(inquiry, DIRECTORY_DROPPED, unit, entry.holders.items[i]);
        else if (!earliest.generation && node.generation != inquiry->asker &&
                 !(entry.holders.items[i] & DIRECTORY_PART))
            earliest = node;
    }
    free(entry.holders.items);
    if (rc == 0 && !struck && earliest.generation)
        rc = state->ops->take(state, unit, earliest.generation, &taken, inquiry->err);
    if (taken)
        *victim = (struct directory_victim){unit, entry.size, earliest};
    return rc;
}

static int take_victim(struct inquiry *inquiry, struct directory_victim *victim)
{
    for (int attempt = 0; attempt < MAX_VICTIM_ATTEMPTS && !victim->holder.generation; attempt++) {
        uint64_t unit;
        bool found;

        if (inquiry->state->ops->richest(inquiry->state, &unit, &found, inquiry->err) < 0)
            return -1;
        if (!found)
            break;
        if (take_copy(inquiry, unit, victim) < 0)
            return -1;
    }
    return 0;
}

static int dispatch(struct inquiry *inquiry, struct directory_request *request,
                    struct directory_reply *reply)
{
    struct state *state = inquiry->state;
    struct directory_node asker;

    if (request->verb == DIRECTORY_HEARTBEAT)
        return heartbeat(inquiry, request, reply);
    if (find_node(inquiry, inquiry->asker, &asker) < 0)
        return -1;
    if ((inquiry->asker_is_void = !asker.generation))
        return 0;
    switch (request->verb) {
    case DIRECTORY_ANNOUNCE:
        return announce(inquiry, request);
    case DIRECTORY_LOOK_UP:
        return look_up(inquiry, request, &reply->answer);
    case DIRECTORY_TAKE_VICTIM:
        return take_victim(inquiry, &reply->victim);
    case DIRECTORY_PUBLISH:
        return state->ops->publish(state, request->notice, inquiry->err);
    default:
        if (state->ops->leave(state, inquiry->asker, inquiry->err) < 0)
            return -1;
        return refresh(inquiry, &reply->progress);
    }
}

unsigned directory_answer(struct roster *roster, struct directory_request *request,
                          struct directory_reply *reply, struct error *err)
{
    struct inquiry inquiry = {
        .roster = roster, .state = roster->state, .asker = request->generation, .err = err};

    if (dispatch(&inquiry, request, reply) < 0)
        return DIRECTORY_STATUS_STORE_FAILED;
    if (!inquiry.asker_is_void)
        return DIRECTORY_STATUS_OK;
    error_set(err, "the directory no longer knows this node");
    return DIRECTORY_STATUS_UNKNOWN_GENERATION;
}

int directory_sweep(struct roster *roster, bool *more, struct error *err)
{
    struct state *state = roster->state;
    struct generations holders = {0};
    /* In this order: whoever holds anything by now has joined before the refresh. */
    int rc = state->ops->holders(state, &holders, err);

    if (rc == 0)
        rc = roster_refresh(roster, &(struct directory_progress){0}, err);
    *more = false;
    for (size_t i = 0; i < holders.count && rc == 0 && !*more; i++)
        if (!roster_find(roster, holders.items[i], NULL))
            rc = state->ops->forget(state, holders.items[i], more, err);
    free(holders.items);
    return rc;
}
