/* Fetches the files that the policy `static` has chosen for its day and lacks. */
#include <stdlib.h>

#include "modules/prefetch/private.h"
#include "modules/prefetch/recipe.h"
#include "store/manage.h"

/* Only a client on loopback can have fetched a file from there, so only such a file's refill may go
 * back. To the guard, every other refill is from a stranger. */
static struct address asker_for(const struct response *stored)
{
    return address_is_loopback(&stored->server) ? stored->server
                                                : (struct address){.v4.sin_family = AF_INET};
}

static struct download *download_for(struct prefetcher *prefetcher,
                                     const struct store_refill *refill)
{
    const struct record *name = refill->name;
    struct response stored;
    struct download *download = NULL;

    if (!refill->is_public || !response_decode(name->meta, name->meta_bytes, &stored))
        return NULL;

    char *recipe = recipe_write(name, stored.source ? stored.source : name->key);

    if (recipe) {
        download = download_create(prefetcher, store_key_hash(name->key), refill->bytes, recipe);
        download->internal.from = asker_for(&stored);
        download->internal.purpose = PURPOSE_REFILL;
    }
    free(recipe);
    response_free(&stored);
    return download;
}

static struct download *next_refill(struct prefetcher *prefetcher)
{
    struct download *download = NULL;
    struct store_refill refill;

    while (!download && prefetcher->may_have_refills) {
        prefetcher->may_have_refills = store_take_refill(prefetcher->server->store, &refill);
        if (prefetcher->may_have_refills) {
            download = download_for(prefetcher, &refill);
            store_refill_free(&refill);
        }
    }
    return download;
}

static void begin_day(struct task *task)
{
    struct prefetcher *prefetcher = container_of(task, struct prefetcher, new_day);

    prefetcher->may_have_refills = true;
    downloads_advance(prefetcher);
}

/* On the store's thread. */
static void notify(struct store_observer *observer, const struct store_event *event)
{
    struct prefetcher *prefetcher = container_of(observer, struct prefetcher, observer);

    if (event->kind == STORE_NEW_DAY)
        loop_post(prefetcher->loop, &prefetcher->new_day);
}

void refill_init(struct prefetcher *prefetcher)
{
    prefetcher->next_refill = next_refill;
    prefetcher->new_day.run = begin_day;
    prefetcher->observer.notify = notify;
    store_observe(prefetcher->server->store, &prefetcher->observer);
    loop_post(prefetcher->loop, &prefetcher->new_day); /* it may have begun already */
}
