#include "cache/collapse.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/alloc.h"

enum { UNSHARED_KEPT = 8192 };

struct collapser {
    pthread_mutex_t lock;
    struct table leaders;
    _Atomic uint64_t unshared[UNSHARED_KEPT]; /* hashes of keys; a newer one takes the slot */
};

struct collapser *collapser_create(void)
{
    struct collapser *collapser = xcalloc(1, sizeof *collapser);

    pthread_mutex_init(&collapser->lock, NULL);
    return collapser;
}

void collapser_destroy(struct collapser *collapser)
{
    table_free(&collapser->leaders);
    pthread_mutex_destroy(&collapser->lock);
    free(collapser);
}

static struct collapse_member *find_leader(const struct collapser *collapser, const char *key,
                                           uint64_t hash)
{
    for (struct table_link *link = table_find(&collapser->leaders, hash); link;
         link = table_find_next(link)) {
        struct collapse_member *leader = container_of(link, struct collapse_member, by_key);

        if (strcmp(leader->key, key) == 0)
            return leader;
    }
    return NULL;
}

enum collapse_role collapse_join(struct collapser *collapser, struct collapse_member *member)
{
    uint64_t hash = table_hash(member->key, strlen(member->key));

    if (collapser->unshared[hash % UNSHARED_KEPT] == hash)
        return member->role = COLLAPSE_ALONE;

    pthread_mutex_lock(&collapser->lock);
    struct collapse_member *leader = find_leader(collapser, member->key, hash);
    if (leader) {
        list_push_back(&leader->waiters, &member->waiters);
    } else {
        list_init(&member->waiters);
        table_insert(&collapser->leaders, &member->by_key, hash);
    }
    pthread_mutex_unlock(&collapser->lock);
    return member->role = leader ? COLLAPSE_WAITER : COLLAPSE_LEADER;
}

bool collapse_lead(struct collapser *collapser, struct collapse_member *member)
{
    uint64_t hash = table_hash(member->key, strlen(member->key));

    pthread_mutex_lock(&collapser->lock);
    bool leads = !find_leader(collapser, member->key, hash);
    if (leads) {
        member->role = COLLAPSE_LEADER;
        list_init(&member->waiters);
        table_insert(&collapser->leaders, &member->by_key, hash);
    }
    pthread_mutex_unlock(&collapser->lock);
    return leads;
}

bool collapse_is_waiting(struct collapser *collapser, const struct collapse_member *member)
{
    pthread_mutex_lock(&collapser->lock);
    bool is_waiting = list_is_linked(&member->waiters);
    pthread_mutex_unlock(&collapser->lock);
    return is_waiting;
}

void collapse_dismiss_waiters(struct collapser *collapser, struct collapse_member *member)
{
    if (member->role != COLLAPSE_LEADER)
        return;
    pthread_mutex_lock(&collapser->lock);
    list_for_each(waiter, &member->waiters, struct collapse_member, waiters)
        waiter->is_dismissed = true;
    pthread_mutex_unlock(&collapser->lock);
}

void collapse_leave(struct collapser *collapser, struct collapse_member *member)
{
    if (member->role == COLLAPSE_ALONE)
        return;
    pthread_mutex_lock(&collapser->lock);
    if (member->role == COLLAPSE_LEADER) {
        table_remove(&collapser->leaders, &member->by_key);
        list_for_each(waiter, &member->waiters, struct collapse_member, waiters) {
            list_remove(&waiter->waiters);
            loop_post(waiter->loop, waiter->wake);
        }
    }
    list_remove(&member->waiters);
    pthread_mutex_unlock(&collapser->lock);
    member->role = COLLAPSE_ALONE;
}

void collapser_learn(struct collapser *collapser, const char *key, bool is_shared)
{
    uint64_t hash = table_hash(key, strlen(key));
    _Atomic uint64_t *slot = &collapser->unshared[hash % UNSHARED_KEPT];

    if ((*slot == hash) == is_shared)
        *slot = is_shared ? 0 : hash;
}
