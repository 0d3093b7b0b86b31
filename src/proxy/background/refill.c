/* Fetches the files that the policy `static` has chosen for its day and lacks. */
#include <stdlib.h>

#include "proxy/background/private.h"
#include "proxy/background/recipe.h"
#include "store/manage.h"

/* Only a client on loopback can have fetched a file from there, so only such a file's refill may go
 * back. To the guard, every other refill is from a stranger. */
static struct address asker_for(const struct response *stored)
{
    return address_is_loopback(&stored->server) ? stored->server
                                                : (struct address){.v4.sin_family = AF_INET};
}

static struct chore *chore_for(struct background *background, const struct store_refill *refill)
{
    const struct record *name = refill->name;
    struct response stored;
    struct chore *chore = NULL;

    if (!refill->is_public || !response_decode(name->meta, name->meta_bytes, &stored))
        return NULL;

    char *recipe = recipe_write(name, stored.source ? stored.source : name->key);

    if (recipe) {
        chore = chore_create(background, store_key_hash(name->key), refill->bytes, recipe);
        chore->errand.from = asker_for(&stored);
        chore->errand.is_refill = true;
    }
    free(recipe);
    response_free(&stored);
    return chore;
}

struct chore *refill_next(struct background *background)
{
    struct chore *chore = NULL;
    struct store_refill refill;

    while (!chore && background->may_have_refills) {
        background->may_have_refills = store_take_refill(background->server->store, &refill);
        if (background->may_have_refills) {
            chore = chore_for(background, &refill);
            store_refill_free(&refill);
        }
    }
    return chore;
}

static void begin_day(struct task *task)
{
    struct background *background = container_of(task, struct background, new_day);

    background->may_have_refills = true;
    chores_advance(background);
}

/* On the store's thread. */
static void notify(struct store_observer *observer, const struct store_event *event)
{
    struct background *background = container_of(observer, struct background, observer);

    if (event->kind == STORE_NEW_DAY)
        loop_post(background->loop, &background->new_day);
}

void refill_init(struct background *background)
{
    background->new_day.run = begin_day;
    background->observer.notify = notify;
    store_observe(background->server->store, &background->observer);
    loop_post(background->loop, &background->new_day); /* it may have begun already */
}
