#include "proxy/refill.h"

#include <string.h>

#include "base/alloc.h"
#include "base/thread.h"
#include "proxy/errand.h"
#include "store/events.h"
#include "store/manage.h"

enum { FETCHES_AT_ONCE = 4 };

struct slot {
    struct errand errand;
    struct refill *refill;
    bool is_busy;
};

struct refill {
    struct server *server;
    struct store_observer observer;
    pthread_t thread;

    pthread_mutex_t lock;
    pthread_cond_t changed;
    bool has_news, is_stopping;
    struct slot slots[FETCHES_AT_ONCE];
};

static void set_and_signal(struct refill *refill, bool *flag, bool value)
{
    pthread_mutex_lock(&refill->lock);
    *flag = value;
    pthread_cond_signal(&refill->changed);
    pthread_mutex_unlock(&refill->lock);
}

static void notice_day(struct store_observer *observer, const struct store_event *event)
{
    struct refill *refill = container_of(observer, struct refill, observer);

    if (event->kind == STORE_NEW_DAY)
        set_and_signal(refill, &refill->has_news, true);
}

static void free_slot(struct errand *errand, UNUSED const struct exchange *exchange)
{
    struct slot *slot = container_of(errand, struct slot, errand);

    set_and_signal(slot->refill, &slot->is_busy, false);
}

/* Waits until there may be a file to fetch and a slot for it, and takes the news. NULL to stop. */
static struct slot *await_work(struct refill *refill)
{
    struct slot *found = NULL;

    pthread_mutex_lock(&refill->lock);
    while (!refill->is_stopping) {
        for (size_t i = 0; refill->has_news && i < FETCHES_AT_ONCE; i++)
            if (!refill->slots[i].is_busy)
                found = &refill->slots[i];
        if (found)
            break;
        pthread_cond_wait(&refill->changed, &refill->lock);
    }
    refill->has_news = false;
    pthread_mutex_unlock(&refill->lock);
    return found;
}

/* Sets the URL and the fields that lead to a stored name. */
static bool aim(struct errand *errand, const struct record *name)
{
    struct response head;
    struct error ignored;

    if (!response_decode(name->meta, name->meta_bytes, &head))
        return false;
    int rc = url_parse(head.source ? head.source : name->key, &errand->url, &ignored);
    response_free(&head);
    if (rc < 0)
        return false;
    for (const char *line = name->variant, *end; (end = strchr(line, '\n')); line = end + 1)
        fields_add_line(&errand->fields, (struct slice){line, (size_t)(end - line)});
    return true;
}

/* A request that carried a query or a cookie is not lfcd's to repeat. The errand is for no client,
 * so the destination guard makes no exception for it. */
static void fetch_again(struct slot *slot, const struct store_refill *file)
{
    slot->errand = (struct errand){.is_refill = true, .ended = free_slot};
    if (!file->is_public || !aim(&slot->errand, file->name))
        return;
    set_and_signal(slot->refill, &slot->is_busy, true);
    errand_start(slot->refill->server, &slot->errand);
}

static void *run(void *argument)
{
    struct refill *refill = argument;
    struct store_refill file;

    for (struct slot *slot; (slot = await_work(refill));) {
        if (!store_take_refill(refill->server->store, &file))
            continue;
        fetch_again(slot, &file);
        store_refill_free(&file);
        set_and_signal(refill, &refill->has_news, true);
    }
    return NULL;
}

struct refill *refill_start(struct server *server)
{
    struct refill *refill = xcalloc(1, sizeof *refill);

    refill->server = server;
    refill->observer.notify = notice_day;
    refill->has_news = true; /* the day may have turned as the store opened */
    for (size_t i = 0; i < FETCHES_AT_ONCE; i++)
        refill->slots[i].refill = refill;
    pthread_mutex_init(&refill->lock, NULL);
    pthread_cond_init(&refill->changed, NULL);
    store_observe(server->store, &refill->observer);
    refill->thread = thread_start("refill", run, refill);
    return refill;
}

void refill_stop(struct refill *refill)
{
    if (!refill)
        return;
    store_unobserve(refill->server->store, &refill->observer);
    set_and_signal(refill, &refill->is_stopping, true);
    pthread_join(refill->thread, NULL);
    for (size_t i = 0; i < FETCHES_AT_ONCE; i++)
        refill->slots[i].errand.is_cancelled = true;
}

void refill_free(struct refill *refill)
{
    if (!refill)
        return;
    pthread_mutex_destroy(&refill->lock);
    pthread_cond_destroy(&refill->changed);
    free(refill);
}
