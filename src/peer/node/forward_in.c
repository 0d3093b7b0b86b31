/* The target's side of a forward. */
#include "base/alloc.h"
#include "base/clock.h"
#include "peer/node/private.h"

enum { MAX_FORWARDS_IN = 16 };

struct forward_in {
    struct task task;
    struct node *node;
    struct peer_request *request;
    struct proposal proposal;
    struct sync sync;
};

static bool is_acceptable(struct node *node, const struct proposal *proposal)
{
    if (node->forwards_in >= MAX_FORWARDS_IN || proposal->file.length == STORE_LENGTH_UNKNOWN ||
        proposal->offer.key != store_key_hash(buffer_text(&proposal->file.key)) ||
        !leases_allow_edition(node, proposal->offer.key, description_edition(&proposal->file)))
        return false;
    pthread_mutex_lock(&node->lock);
    uint32_t sender = members_number(node, proposal->generation);
    if (sender != PLACEMENT_NOBODY)
        placement_hear(node->placement, sender, proposal->status);
    bool accepts = placement_accepts(node->placement, &proposal->offer);
    pthread_mutex_unlock(&node->lock);
    return accepts;
}

static void admit(struct forward_in *forward, struct proposal_reply *reply)
{
    const struct proposal *proposal = &forward->proposal;
    struct node *node = forward->node;
    struct store_offer offer = description_offer(&proposal->file);
    struct store *store = node->settings.store;

    reply->is_taken = store_holds(store, proposal->offer.key) ||
                      leases_state(node, proposal->offer.key) != LEASE_NONE;
    if (reply->is_taken)
        return;
    if (proposal->offer.replaces) {
        store_cede(store, proposal->offer.replaced_key);
        reply->has_ceded = !store_holds(store, proposal->offer.replaced_key);
    }
    offer.access =
        (struct policy_access){.time = clock_unix_seconds(), .client = FORWARDING_CLIENT};
    reply->is_taken = reply->collects =
        search_collect(node, &offer, &forward->sync.peer, forward->sync.synced);
    node_add(node, NODE_FORWARDS_RECEIVED, reply->is_taken);
}

static void consider(struct task *task)
{
    struct forward_in *forward = container_of(task, struct forward_in, task);
    struct node *node = forward->node;
    struct proposal_reply reply = {0};
    struct buffer body = {0};
    const struct description *file = &forward->proposal.file;
    enum peer_agreement agreement =
        peer_agreement_with_sender(node->settings.auth, &forward->request->exchange,
                                   node_subject(node, buffer_text(&file->key)));

    if (node_may_share(agreement, file->is_public) && sync_holds(node, forward->sync.synced) &&
        is_acceptable(node, &forward->proposal))
        admit(forward, &reply);
    pthread_mutex_lock(&node->lock);
    if (reply.is_taken)
        placement_received(node->placement, &forward->proposal.offer);
    reply.status = placement_status(node->placement);
    pthread_mutex_unlock(&node->lock);

    wire_proposal_reply(&(struct wire){.out = &body}, &reply);
    peer_reply(forward->request, PEER_STATUS_OK, body.data, body.length);
    buffer_free(&body);
    description_free(&forward->proposal.file);
    free(forward);
}

static void on_synced(struct sync *sync)
{
    struct forward_in *forward = container_of(sync, struct forward_in, sync);

    loop_post(forward->node->loop, &forward->task);
}

static void on_offer(void *node, struct peer_request *request)
{
    struct forward_in *forward = xmalloc(sizeof *forward);
    struct proposal *proposal = &forward->proposal;
    struct wire wire = wire_reader(request->body.data, request->body.length);

    *forward = (struct forward_in){.task.run = consider, .node = node, .request = request};
    wire_proposal(&wire, proposal);
    if (!peer_read_whole(request, &wire)) {
        description_free(&proposal->file);
        free(forward);
        return;
    }
    peer_complete_address(request, &proposal->sender);
    peer_defer(request);
    forward->sync = (struct sync){{proposal->generation, proposal->sender}, .done = on_synced};
    sync_start(node, &forward->sync);
}

struct peer_endpoint forward_in_endpoint(struct node *node)
{
    return (struct peer_endpoint){OFFER_PATH, PEER_MAX_MESSAGE_BYTES, on_offer, node};
}
