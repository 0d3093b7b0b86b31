/* A peer that answers CATCH_UP_PATH has obeyed every notice that the directory had when it was
 * asked. That is good until this node hears of another purge. It is also asked of a peer that is
 * new to this node, which cannot know what purges there were before it started. */
#include "base/clock.h"
#include "peer/node/private.h"

static void on_reply(struct peer_call *call)
{
    struct sync *sync = container_of(call, struct sync, call);

    if (call->status == PEER_STATUS_OK) {
        members_note_sync(sync->node, sync->peer.generation, sync->synced);
    } else {
        if (call->status != PEER_STATUS_PENDING)
            members_note_failure(sync->node, &sync->peer, &call->err);
        sync->synced = 0;
    }
    peer_call_free(call);
    sync->done(sync);
}

void sync_start(struct node *node, struct sync *sync)
{
    sync->node = node;
    /* First, since a purge is counted only after it has been queued for the directory. */
    sync->synced = node->purge_count;
    if (clock_monotonic_ms() < node->isolated_until_ms || directory_has_unsent_purges(node->client))
        sync->synced = 0;
    if (!sync->synced || members_synced(node, sync->peer.generation) == sync->synced) {
        sync->done(sync);
        return;
    }
    sync->host = address_format(&sync->peer.address);
    sync->call = (struct peer_call){.host = sync->host.text,
                                    .path = CATCH_UP_PATH,
                                    .timeout_ms = node->settings.peer_patience_ms,
                                    .done = on_reply};
    peer_call_start(node->caller, &sync->call);
}
