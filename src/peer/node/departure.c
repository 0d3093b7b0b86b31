/* The sender's side of a forward: asks the directory's advice, makes the offer, and keeps the file
 * until the target collects it. Each step but the first runs on the node's loop. */
#include <string.h>

#include "base/alloc.h"
#include "peer/node/private.h"

enum { COLLECTION_MS = 5000, MAX_OFFERS = 3 };

struct departure {
    struct node *node;
    struct list link;
    const struct record *record; /* under the node's lock; NULL once collected or withdrawn */
    struct placement_offer evicted, offer;
    unsigned offers;

    struct task step;
    struct timer expiry;
    struct directory_question question;
    struct placement_advice advice;
    struct directory_node target;
    struct address_text host;
    struct peer_call call;
};

static void seek_advice(struct task *task);

static void destroy(struct departure *departure)
{
    struct node *node = departure->node;

    pthread_mutex_lock(&node->lock);
    list_remove(&departure->link);
    pthread_mutex_unlock(&node->lock);
    loop_cancel_task(node->loop, &departure->step);
    loop_cancel_timer(node->loop, &departure->expiry);
    record_release(&departure->record);
    peer_call_free(&departure->call);
    free(departure);
}

static void schedule(struct departure *departure, void (*step)(struct task *))
{
    departure->step.run = step;
    loop_post(departure->node->loop, &departure->step);
}

static void give_up(struct departure *departure)
{
    node_add(departure->node, NODE_FORWARDS_FAILED, 1);
    destroy(departure);
}

static void on_expiry(struct timer *timer)
{
    destroy(container_of(timer, struct departure, expiry));
}

/* The directory struck the victim off when it named it. */
static void reinstate_victim(struct departure *departure)
{
    const struct directory_victim *victim = &departure->question.victim;

    if (victim->holder.generation)
        directory_announce(departure->node->client,
                           &(struct directory_change){DIRECTORY_GAINED, victim->unit, victim->size,
                                                      victim->holder.generation});
}

static void take_reply(struct task *task)
{
    struct departure *departure = container_of(task, struct departure, step);
    struct wire wire = wire_reader(departure->call.reply.data, departure->call.reply.length);
    struct node *node = departure->node;
    struct proposal_reply reply = {0};

    if (departure->call.status == PARCEL_STATUS_OK)
        wire_proposal_reply(&wire, &reply);
    else
        members_note_failure(node, &departure->target, &departure->call.err);
    if (!reply.has_ceded)
        reinstate_victim(departure);

    pthread_mutex_lock(&node->lock);
    if (departure->call.status == PARCEL_STATUS_OK &&
        members_number(node, departure->target.generation) == departure->offer.target) {
        placement_hear(node->placement, departure->offer.target, reply.status);
        if (reply.is_taken)
            placement_sent(node->placement, &departure->offer);
    }
    bool is_needed = departure->record && reply.collects;
    pthread_mutex_unlock(&node->lock);

    node_add(node, NODE_FORWARDS_SENT, reply.is_taken);
    if (reply.is_taken)
        loop_set_timer(node->loop, &departure->expiry, is_needed ? COLLECTION_MS : 0);
    else if (++departure->offers < MAX_OFFERS && departure->offer.needs_advice)
        schedule(departure, seek_advice);
    else
        give_up(departure);
}

static void on_reply(struct peer_call *call)
{
    schedule(container_of(call, struct departure, call), take_reply);
}

/* With the lock. */
static bool route(struct departure *departure, struct proposal *proposal)
{
    const struct directory_victim *victim = &departure->question.victim;
    struct node *node = departure->node;

    departure->advice.has_richest = victim->holder.generation != 0;
    departure->advice.richest_key = victim->unit;
    departure->advice.richest_holder = members_number(node, victim->holder.generation);
    departure->advice.has_richest &= departure->advice.richest_holder != PLACEMENT_NOBODY;
    departure->offer = departure->evicted;
    if (!departure->record ||
        !placement_route(node->placement, &departure->offer, &departure->advice))
        return false;
    departure->target = node->members[departure->offer.target].listing.node;
    *proposal = (struct proposal){node->settings.address, node->members[0].listing.node.generation,
                                  placement_status(node->placement), departure->offer,
                                  description_of(departure->record)};
    return true;
}

static void propose(struct task *task)
{
    struct departure *departure = container_of(task, struct departure, step);
    struct node *node = departure->node;
    struct proposal proposal;

    pthread_mutex_lock(&node->lock);
    bool is_routed = route(departure, &proposal);
    pthread_mutex_unlock(&node->lock);
    if (!is_routed) {
        reinstate_victim(departure);
        destroy(departure);
        return;
    }
    peer_call_free(&departure->call);
    departure->host = address_format(&departure->target.address);
    departure->call = (struct peer_call){.host = departure->host.text,
                                         .path = OFFER_PATH,
                                         .timeout_ms = node->settings.peer_patience_ms,
                                         .done = on_reply};
    wire_proposal(&(struct wire){.out = &departure->call.body}, &proposal);
    description_free(&proposal.file);
    peer_call_start(node->caller, &departure->call);
}

static void on_victim(struct directory_question *question)
{
    schedule(container_of(question, struct departure, question), propose);
}

static void ask(struct departure *departure, enum directory_verb verb,
                void (*done)(struct directory_question *))
{
    departure->question = (struct directory_question){
        .verb = verb, .unit = departure->evicted.key, .intent = DIRECTORY_RELEASE, .done = done};
    if (!directory_ask(departure->node->client, &departure->question))
        give_up(departure);
}

static void take_advice(struct task *task)
{
    struct departure *departure = container_of(task, struct departure, step);
    struct node *node = departure->node;
    const struct directory_answer *answer = &departure->question.answer;

    /* A client may have brought the file back since; then the release must not stand. */
    if (store_holds(node->settings.store, departure->evicted.key)) {
        directory_announce(node->client,
                           &(struct directory_change){DIRECTORY_GAINED, departure->evicted.key,
                                                      departure->evicted.size, 0});
        destroy(departure);
        return;
    }
    departure->advice.singlet = !answer->total_holders;
    if (!departure->question.answered)
        give_up(departure);
    else if (departure->advice.singlet && node->settings.placement->replaces_richest)
        ask(departure, DIRECTORY_TAKE_VICTIM, on_victim);
    else
        schedule(departure, propose);
}

static void on_advice(struct directory_question *question)
{
    schedule(container_of(question, struct departure, question), take_advice);
}

static void seek_advice(struct task *task)
{
    ask(container_of(task, struct departure, step), DIRECTORY_LOOK_UP, on_advice);
}

void departure_consider(struct node *node, const struct store_event *eviction)
{
    bool is_for_client = eviction->client && eviction->client != FORWARDING_CLIENT;
    struct placement_offer offer;

    pthread_mutex_lock(&node->lock);
    if (placement_evicted(node->placement, eviction->key_hash, eviction->bytes, &offer) &&
        is_for_client && eviction->victim) {
        struct departure *departure = xcalloc(1, sizeof *departure);

        departure->node = node;
        departure->record = record_acquire(eviction->victim);
        departure->evicted = offer;
        departure->expiry.expired = on_expiry;
        list_push_back(&node->departures, &departure->link);
        schedule(departure, offer.needs_advice ? seek_advice : propose);
    }
    pthread_mutex_unlock(&node->lock);
}

const struct record *departure_find(struct node *node, const char *key, bool is_collected)
{
    const struct record *record = NULL;

    pthread_mutex_lock(&node->lock);
    list_for_each(departure, &node->departures, struct departure, link) {
        if (!departure->record || strcmp(departure->record->key, key) != 0)
            continue;
        record = record_acquire(departure->record);
        if (is_collected)
            record_release(&departure->record);
        break;
    }
    pthread_mutex_unlock(&node->lock);
    return record;
}

size_t departure_count(const struct node *node)
{
    size_t count = 0;

    list_for_each(departure, &node->departures, struct departure, link)
        count += departure->record != NULL;
    return count;
}

void departure_withdraw(struct node *node, const char *key)
{
    pthread_mutex_lock(&node->lock);
    list_for_each(departure, &node->departures, struct departure, link)
        if (departure->record && (!key || strcmp(departure->record->key, key) == 0))
            record_release(&departure->record);
    pthread_mutex_unlock(&node->lock);
}

void departure_end_all(struct node *node)
{
    list_for_each(departure, &node->departures, struct departure, link)
        destroy(departure);
}
