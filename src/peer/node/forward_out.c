/* The sender's side of a forward: asks the directory's advice, makes the offer, and keeps the file
 * until the target collects it. Each step but the first runs on the node's loop. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "peer/node/private.h"

enum {
    COLLECTION_MS = 5000,
    MAX_OFFERS = 3,
    EVENT_DELAY_MS = 1000, /* an eviction from before a purge can be heard of after it */
};

struct forward_out {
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

static void destroy(struct forward_out *forward)
{
    struct node *node = forward->node;

    pthread_mutex_lock(&node->lock);
    list_remove(&forward->link);
    pthread_mutex_unlock(&node->lock);
    loop_cancel_task(node->loop, &forward->step);
    loop_cancel_timer(node->loop, &forward->expiry);
    record_release(&forward->record);
    peer_call_free(&forward->call);
    free(forward);
}

static void schedule(struct forward_out *forward, void (*step)(struct task *))
{
    forward->step.run = step;
    loop_post(forward->node->loop, &forward->step);
}

static void give_up(struct forward_out *forward)
{
    node_add(forward->node, NODE_FORWARDS_FAILED, 1);
    destroy(forward);
}

static void on_expiry(struct timer *timer)
{
    destroy(container_of(timer, struct forward_out, expiry));
}

/* The directory struck the victim off when it named it. */
static void reinstate_victim(struct forward_out *forward)
{
    const struct directory_victim *victim = &forward->question.victim;

    if (victim->holder.generation)
        directory_announce(forward->node->client,
                           &(struct directory_change){DIRECTORY_GAINED, victim->unit, victim->size,
                                                      victim->holder.generation});
}

static void take_reply(struct task *task)
{
    struct forward_out *forward = container_of(task, struct forward_out, step);
    struct wire wire = wire_reader(forward->call.reply.data, forward->call.reply.length);
    struct node *node = forward->node;
    struct proposal_reply reply = {0};

    if (forward->call.status == PEER_STATUS_OK)
        wire_proposal_reply(&wire, &reply);
    else if (forward->call.status != PEER_STATUS_ABSENT) /* its rules differ */
        members_note_failure(node, &forward->target, &forward->call.err);
    if (!reply.has_ceded)
        reinstate_victim(forward);

    pthread_mutex_lock(&node->lock);
    if (forward->call.status == PEER_STATUS_OK &&
        members_number(node, forward->target.generation) == forward->offer.target) {
        placement_hear(node->placement, forward->offer.target, reply.status);
        if (reply.is_taken)
            placement_sent(node->placement, &forward->offer);
    }
    bool is_needed = forward->record && reply.collects;
    pthread_mutex_unlock(&node->lock);

    node_add(node, NODE_FORWARDS_SENT, reply.is_taken);
    if (reply.is_taken)
        loop_set_timer(node->loop, &forward->expiry, is_needed ? COLLECTION_MS : 0);
    else if (++forward->offers < MAX_OFFERS && forward->offer.needs_advice)
        schedule(forward, seek_advice);
    else
        give_up(forward);
}

static void on_reply(struct peer_call *call)
{
    schedule(container_of(call, struct forward_out, call), take_reply);
}

/* With the lock. */
static bool choose_target(struct forward_out *forward, struct proposal *proposal)
{
    const struct directory_victim *victim = &forward->question.victim;
    struct node *node = forward->node;

    forward->advice.has_richest = victim->holder.generation != 0;
    forward->advice.richest_key = victim->unit;
    forward->advice.richest_holder = members_number(node, victim->holder.generation);
    forward->advice.has_richest &= forward->advice.richest_holder != PLACEMENT_NOBODY;
    forward->offer = forward->evicted;
    if (!forward->record ||
        !placement_choose_target(node->placement, &forward->offer, &forward->advice))
        return false;
    forward->target = node->members[forward->offer.target].listing.node;
    *proposal = (struct proposal){node->settings.address, node->members[0].listing.node.generation,
                                  placement_status(node->placement), forward->offer,
                                  description_of(forward->record)};
    return true;
}

static void propose(struct task *task)
{
    struct forward_out *forward = container_of(task, struct forward_out, step);
    struct node *node = forward->node;
    struct proposal proposal;

    pthread_mutex_lock(&node->lock);
    bool has_target = choose_target(forward, &proposal);
    pthread_mutex_unlock(&node->lock);
    if (!has_target) {
        reinstate_victim(forward);
        destroy(forward);
        return;
    }
    peer_call_free(&forward->call);
    forward->host = address_format(&forward->target.address);
    forward->call = (struct peer_call){.host = forward->host.text,
                                       .path = OFFER_PATH,
                                       .subject = node_subject(node, proposal.file.key.data),
                                       .timeout_ms = node->settings.peer_patience_ms,
                                       .done = on_reply};
    wire_proposal(&(struct wire){.out = &forward->call.body}, &proposal);
    description_free(&proposal.file);
    peer_call_start(node->caller, &forward->call);
}

static void on_victim(struct directory_question *question)
{
    schedule(container_of(question, struct forward_out, question), propose);
}

static void ask(struct forward_out *forward, enum directory_verb verb,
                void (*done)(struct directory_question *))
{
    forward->question = (struct directory_question){
        .verb = verb, .unit = forward->evicted.key, .intent = DIRECTORY_RELEASE, .done = done};
    if (!directory_ask(forward->node->client, &forward->question))
        give_up(forward);
}

static void take_advice(struct task *task)
{
    struct forward_out *forward = container_of(task, struct forward_out, step);
    struct node *node = forward->node;
    const struct directory_answer *answer = &forward->question.answer;

    /* A client may have brought the file back since; then the release must not stand. */
    if (store_holds(node->settings.store, forward->evicted.key)) {
        directory_announce(node->client,
                           &(struct directory_change){DIRECTORY_GAINED, forward->evicted.key,
                                                      forward->evicted.size, 0});
        destroy(forward);
        return;
    }
    forward->advice.singlet = !answer->total_holders;
    if (!forward->question.answered)
        give_up(forward);
    else if (forward->advice.singlet && node->settings.placement->replaces_richest)
        ask(forward, DIRECTORY_TAKE_VICTIM, on_victim);
    else
        schedule(forward, propose);
}

static void on_advice(struct directory_question *question)
{
    schedule(container_of(question, struct forward_out, question), take_advice);
}

static void seek_advice(struct task *task)
{
    ask(container_of(task, struct forward_out, step), DIRECTORY_LOOK_UP, on_advice);
}

void forward_out_consider(struct node *node, const struct store_event *eviction)
{
    bool is_for_client = eviction->client && eviction->client != FORWARDING_CLIENT;
    struct placement_offer offer;

    pthread_mutex_lock(&node->lock);
    if (placement_evicted(node->placement, eviction->key_hash, eviction->bytes, &offer) &&
        is_for_client && eviction->victim && !node->forward_holds &&
        clock_monotonic_ms() >= node->forwards_held_until_ms) {
        struct forward_out *forward = xcalloc(1, sizeof *forward);

        forward->node = node;
        forward->record = record_acquire(eviction->victim);
        forward->evicted = offer;
        forward->expiry.expired = on_expiry;
        list_push_back(&node->forwards_out, &forward->link);
        schedule(forward, offer.needs_advice ? seek_advice : propose);
    }
    pthread_mutex_unlock(&node->lock);
}

const struct record *forward_out_find(struct node *node, const char *key, bool is_collected)
{
    const struct record *record = NULL;

    pthread_mutex_lock(&node->lock);
    list_for_each(forward, &node->forwards_out, struct forward_out, link) {
        if (!forward->record || strcmp(forward->record->key, key) != 0)
            continue;
        record = record_acquire(forward->record);
        if (is_collected)
            record_release(&forward->record);
        break;
    }
    pthread_mutex_unlock(&node->lock);
    return record;
}

size_t forward_out_count(const struct node *node)
{
    size_t count = 0;

    list_for_each(forward, &node->forwards_out, struct forward_out, link)
        count += forward->record != NULL;
    return count;
}

void forward_out_withdraw(struct node *node, const char *key)
{
    pthread_mutex_lock(&node->lock);
    list_for_each(forward, &node->forwards_out, struct forward_out, link)
        if (forward->record && strcmp(forward->record->key, key) == 0)
            record_release(&forward->record);
    pthread_mutex_unlock(&node->lock);
}

void forward_out_hold(struct node *node)
{
    pthread_mutex_lock(&node->lock);
    node->forward_holds++;
    list_for_each(forward, &node->forwards_out, struct forward_out, link)
        record_release(&forward->record);
    pthread_mutex_unlock(&node->lock);
}

void forward_out_release(struct node *node)
{
    pthread_mutex_lock(&node->lock);
    assert(node->forward_holds > 0);
    node->forward_holds--;
    node->forwards_held_until_ms = clock_monotonic_ms() + EVENT_DELAY_MS;
    pthread_mutex_unlock(&node->lock);
}

void forward_out_end_all(struct node *node)
{
    list_for_each(forward, &node->forwards_out, struct forward_out, link)
        destroy(forward);
}
