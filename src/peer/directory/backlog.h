/* What a node has yet to tell the directory, and the fills whose leases it must keep renewing.
 * A zeroed backlog is empty. Callers serialize access. */
#pragma once

#include "base/table.h"
#include "peer/directory/messages.h"

struct backlog {
    struct directory_change *changes;
    size_t first, end, capacity;
    struct table fills;
};

void backlog_add(struct backlog *backlog, const struct directory_change *change);

/* Follows a change's effect on the node's fills, without queuing it. */
void backlog_track_fill(struct backlog *backlog, const struct directory_change *change);
void backlog_renew_fills(struct backlog *backlog);

size_t backlog_count(const struct backlog *backlog);

/* Copies the oldest changes, which stay until they are dropped. Returns how many. */
size_t backlog_peek(const struct backlog *backlog,
                    struct directory_change batch[DIRECTORY_MAX_CHANGES]);
void backlog_drop(struct backlog *backlog, size_t count);
void backlog_free(struct backlog *backlog);
