/* A purge of a prefix or a rule walks through the whole store, which can take minutes. It holds
 * from its first moment all the same: until it has ended it is a ban, as in Varnish, against which
 * every look-up is checked. */
#include <assert.h>
#include <stdio.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"
#include "peer/node/private.h"

enum { AWAIT_MS = 500 };

static struct ban *create(struct node *node, enum directory_notice_kind kind, const char *text)
{
    struct ban *ban = xmalloc(sizeof *ban);

    assert(kind != DIRECTORY_CHANGED);
    *ban = (struct ban){.node = node, .imposed_ms = clock_monotonic_ms(), .notice.kind = kind};
    snprintf(ban->notice.text, sizeof ban->notice.text, "%s", text);
    return ban;
}

/* With the lock. */
static void impose(struct ban *ban)
{
    struct node *node = ban->node;

    list_push_back(&node->bans, &ban->link);
    node->ban_count++;
    node->purge_count++;
    forward_out_hold(node);
}

struct ban *bans_impose(struct node *node, enum directory_notice_kind kind, const char *text)
{
    struct ban *ban = create(node, kind, text);

    pthread_mutex_lock(&node->ban_lock);
    impose(ban);
    pthread_mutex_unlock(&node->ban_lock);
    return ban;
}

void bans_lift(struct ban *ban)
{
    struct node *node = ban->node;

    forward_out_release(node);
    pthread_mutex_lock(&node->ban_lock);
    assert(list_is_linked(&ban->link));
    list_remove(&ban->link);
    node->ban_count--;
    pthread_cond_broadcast(&node->ban_lifted);
    pthread_mutex_unlock(&node->ban_lock);
    free(ban);
}

/* A ban that is left when the node leaves stays in force, and keeps the bookmark before it. */
static void carry_out(struct job *job)
{
    struct ban *ban = container_of(job, struct ban, job);
    const struct node_settings *settings = &ban->node->settings;

    if (!ban->node->takes_bans)
        return;
    settings->purge(settings->context, ban->notice.kind, ban->notice.text);
    bans_lift(ban);
}

bool bans_obey(struct node *node, const struct directory_notice *notice, bool may_block)
{
    struct ban *ban = create(node, notice->kind, notice->text);

    ban->job.work = carry_out;
    pthread_mutex_lock(&node->ban_lock);
    bool is_taken = node->takes_bans;
    if (is_taken)
        impose(ban);
    if (is_taken && !may_block)
        pool_submit(node->purger, &ban->job, NULL);
    pthread_mutex_unlock(&node->ban_lock);
    if (!is_taken)
        free(ban);
    else if (may_block)
        carry_out(&ban->job);
    return is_taken;
}

void bans_await(struct node *node)
{
    pthread_mutex_lock(&node->ban_lock);
    const struct ban *latest = list_last(&node->bans, struct ban, link);
    int64_t deadline_ms = latest ? latest->imposed_ms + AWAIT_MS : 0;
    while (node->ban_count && thread_wait_until(&node->ban_lifted, &node->ban_lock, deadline_ms))
        continue;
    pthread_mutex_unlock(&node->ban_lock);
}

void bans_open(struct node *node)
{
    node->purger = pool_create("peer-purge", 1);
    pthread_mutex_lock(&node->ban_lock);
    node->takes_bans = true;
    list_for_each(ban, &node->bans, struct ban, link)
        if (ban->job.work) /* left by bans_close() */
            pool_submit(node->purger, &ban->job, NULL);
    pthread_mutex_unlock(&node->ban_lock);
}

void bans_close(struct node *node)
{
    pthread_mutex_lock(&node->ban_lock);
    node->takes_bans = false;
    pthread_mutex_unlock(&node->ban_lock);
    pool_destroy(node->purger);
}

static bool is_banned(struct node *node, const char *key)
{
    const struct node_settings *settings = &node->settings;
    bool covers = false;

    if (!node->ban_count)
        return false;
    pthread_mutex_lock(&node->ban_lock);
    list_for_each(ban, &node->bans, struct ban, link)
        covers = covers ||
                 settings->purge_covers(settings->context, ban->notice.kind, ban->notice.text, key);
    pthread_mutex_unlock(&node->ban_lock);
    return covers;
}

enum store_answer node_find_stored(struct node *node, const struct store_query *query,
                                   const struct record **found)
{
    *found = NULL;
    if (directory_is_behind(node->client)) {
        if (!query->may_block)
            return STORE_WOULD_BLOCK;
        directory_await_notices(node->client);
    }
    return is_banned(node, query->key) ? STORE_NO_KEY
                                       : store_find(node->settings.store, query, found);
}
