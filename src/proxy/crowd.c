#include "proxy/crowd.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/alloc.h"

enum { UNSHARED_KEPT = 8192 };

struct crowds {
    pthread_mutex_t lock;
    struct table leaders;
    _Atomic uint64_t unshared[UNSHARED_KEPT]; /* hashes of keys; a newer one takes the slot */
};

struct crowds *crowds_create(void)
{
    struct crowds *crowds = xcalloc(1, sizeof *crowds);

    pthread_mutex_init(&crowds->lock, NULL);
    return crowds;
}

void crowds_destroy(struct crowds *crowds)
{
    table_free(&crowds->leaders);
    pthread_mutex_destroy(&crowds->lock);
    free(crowds);
}

static struct crowd_member *find_leader(const struct crowds *crowds, const char *key, uint64_t hash)
{
    for (struct table_link *link = table_find(&crowds->leaders, hash); link;
         link = table_find_next(link)) {
        struct crowd_member *leader = container_of(link, struct crowd_member, by_key);

        if (strcmp(leader->key, key) == 0)
            return leader;
    }
    return NULL;
}

enum crowd_role crowd_join(struct crowds *crowds, struct crowd_member *member)
{
    uint64_t hash = table_hash(member->key, strlen(member->key));

    if (crowds->unshared[hash % UNSHARED_KEPT] == hash)
        return member->role = CROWD_NONE;

    pthread_mutex_lock(&crowds->lock);
    struct crowd_member *leader = find_leader(crowds, member->key, hash);
    if (leader) {
        list_push_back(&leader->followers, &member->followers);
    } else {
        list_init(&member->followers);
        table_insert(&crowds->leaders, &member->by_key, hash);
    }
    pthread_mutex_unlock(&crowds->lock);
    return member->role = leader ? CROWD_FOLLOWER : CROWD_LEADER;
}

bool crowd_lead(struct crowds *crowds, struct crowd_member *member)
{
    uint64_t hash = table_hash(member->key, strlen(member->key));

    pthread_mutex_lock(&crowds->lock);
    bool leads = !find_leader(crowds, member->key, hash);
    if (leads) {
        member->role = CROWD_LEADER;
        list_init(&member->followers);
        table_insert(&crowds->leaders, &member->by_key, hash);
    }
    pthread_mutex_unlock(&crowds->lock);
    return leads;
}

bool crowd_is_waiting(struct crowds *crowds, const struct crowd_member *member)
{
    pthread_mutex_lock(&crowds->lock);
    bool is_waiting = list_is_linked(&member->followers);
    pthread_mutex_unlock(&crowds->lock);
    return is_waiting;
}

void crowd_leave(struct crowds *crowds, struct crowd_member *member)
{
    if (member->role == CROWD_NONE)
        return;
    pthread_mutex_lock(&crowds->lock);
    if (member->role == CROWD_LEADER) {
        table_remove(&crowds->leaders, &member->by_key);
        list_for_each(follower, &member->followers, struct crowd_member, followers) {
            list_remove(&follower->followers);
            loop_post(follower->loop, follower->wake);
        }
    }
    list_remove(&member->followers);
    pthread_mutex_unlock(&crowds->lock);
    member->role = CROWD_NONE;
}

void crowds_learn(struct crowds *crowds, const char *key, bool is_shared)
{
    uint64_t hash = table_hash(key, strlen(key));
    _Atomic uint64_t *slot = &crowds->unshared[hash % UNSHARED_KEPT];

    if ((*slot == hash) == is_shared)
        *slot = is_shared ? 0 : hash;
}
