/* Collapsed forwarding. Of the requests that miss the same key at once, one leads. The others wait
 * until it has the origin's head, and then look in the store again. Any thread may call. */
#pragma once

#include "base/loop.h"
#include "base/table.h"

struct collapser;

enum collapse_role { COLLAPSE_ALONE, COLLAPSE_LEADER, COLLAPSE_WAITER };

/* Its owner sets the first three members, which must last until it leaves. */
struct collapse_member {
    const char *key;
    struct loop *loop;
    struct task *wake;
    enum collapse_role role;
    bool is_dismissed;        /* a waiter should not wait again; read it after leaving */
    struct table_link by_key; /* of a leader */
    struct list waiters;      /* a leader's head, a waiter's link */
};

struct collapser *collapser_create(void);
void collapser_destroy(struct collapser *collapser);

/* Gives the member a role. It stays alone if the key's responses have lately not been shared. */
enum collapse_role collapse_join(struct collapser *collapser, struct collapse_member *member);

/* Makes the member the leader, unless the key has one. It needs only its `key`. */
bool collapse_lead(struct collapser *collapser, struct collapse_member *member);

/* Whether a waiter's leader is still at work. */
bool collapse_is_waiting(struct collapser *collapser, const struct collapse_member *member);

/* Tells a leader's present waiters that another leader would do no better. */
void collapse_dismiss_waiters(struct collapser *collapser, struct collapse_member *member);

/* A leader wakes its waiters. Does nothing to a member that is alone. */
void collapse_leave(struct collapser *collapser, struct collapse_member *member);

/* Notes whether the key's latest response could be shared, and so whether waiting pays. */
void collapser_learn(struct collapser *collapser, const char *key, bool is_shared);
