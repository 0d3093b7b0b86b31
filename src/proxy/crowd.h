/* Requests that miss the same key at once. One leads, and the others wait until it has the origin's
 * head; then they look in the store again. Any thread may call. */
#pragma once

#include "base/loop.h"
#include "base/table.h"

struct crowds;

enum crowd_role { CROWD_NONE, CROWD_LEADER, CROWD_FOLLOWER };

/* Its owner sets the first three members, which must last until it leaves. */
struct crowd_member {
    const char *key;
    struct loop *loop;
    struct task *wake;
    enum crowd_role role;
    struct table_link by_key; /* of a leader */
    struct list followers;    /* a leader's head, a follower's link */
};

struct crowds *crowds_create(void);
void crowds_destroy(struct crowds *crowds);

/* Gives the member a role, which is none for a key whose responses have lately not been shared. */
enum crowd_role crowd_join(struct crowds *crowds, struct crowd_member *member);

/* Makes the member the leader, unless the key has one. It needs only its `key`. */
bool crowd_lead(struct crowds *crowds, struct crowd_member *member);

/* Whether a follower's leader is still at work. */
bool crowd_is_waiting(struct crowds *crowds, const struct crowd_member *member);

/* A leader wakes its followers. Does nothing to a member without a role. */
void crowd_leave(struct crowds *crowds, struct crowd_member *member);

/* Notes whether the key's latest response could be shared, and so whether waiting pays. */
void crowds_learn(struct crowds *crowds, const char *key, bool is_shared);
