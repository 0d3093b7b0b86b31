/* Named sets of pinned files. Any thread but a worker may call.
 *
 * A membership is itself a pin, of a key that no file can have, so it is as durable as the pins. */
#pragma once

#include "base/buffer.h"
#include "store/store.h"

/* Fails with EINVAL unless the name is letters, digits, "-", "_" and ".". */
int set_check_name(const char *set, struct error *err);

/* `keys` are each ended by a NUL. The index has the change within a second or so. */
void set_add(struct store *store, const char *set, const struct buffer *keys);

/* Unpins the files that nothing else pins, and returns the number of members. */
size_t set_remove(struct store *store, const char *set);

/* A pin by hand outlasts every set, and an unpinning by hand takes the file out of them all. */
void pin_by_hand(struct store *store, const char *key, bool is_pinned);

/* Whether a pinned key only records a membership. */
bool set_is_membership(const char *key);

/* Calls `visit` for each member, set by set. */
void sets_visit(struct store *store, void (*visit)(const char *set, const char *key, void *context),
                void *context);
