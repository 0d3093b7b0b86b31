/* The thread, and its queue of chores. */
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/thread.h"
#include "proxy/background/private.h"
#include "proxy/background/recipe.h"
#include "rules/route.h"

/* A refill can take hours, so it leaves room for the members of groups, which are wanted soon. */
enum { MAX_RUNNING = 8, MAX_REFILLS = 4, MAX_WAITING = 64 };

static void chore_free(struct chore *chore)
{
    list_remove(&chore->link);
    free(chore->recipe);
    free(chore);
}

static void settle(struct chore *chore)
{
    if (chore->errand.is_speculative)
        groups_settle(chore);
    chore_free(chore);
}

static void take_report(struct task *task)
{
    struct chore *chore = container_of(task, struct chore, report);
    struct background *background = chore->background;

    background->running_count--;
    background->refill_count -= chore->errand.is_refill;
    settle(chore);
    chores_advance(background);
}

static enum chore_result result_of(const struct exchange *exchange)
{
    const struct outcome *outcome = &exchange->outcome;

    if (exchange->reply.status != 200 || !outcome->is_from_store)
        return CHORE_FUTILE;
    /* Under one-copy, a file that a peer has is left there. */
    bool has_cost = outcome->refusal || exchange->reply.body_bytes > 0;

    return outcome->is_newcomer && has_cost ? CHORE_FETCHED : CHORE_NEEDLESS;
}

/* On a worker's thread. */
static void errand_ended(struct errand *errand, const struct exchange *exchange)
{
    struct chore *chore = container_of(errand, struct chore, errand);

    chore->result = result_of(exchange);
    loop_post(chore->background->loop, &chore->report);
}

struct chore *chore_create(struct background *background, uint64_t key, uint64_t bytes,
                           const char *recipe)
{
    struct chore *chore = xmalloc(sizeof *chore);

    *chore = (struct chore){.background = background,
                            .key = key,
                            .bytes = bytes,
                            .recipe = xstrdup(recipe),
                            .errand.ended = errand_ended,
                            .report.run = take_report};
    return chore;
}

void chore_withdraw(struct chore *chore)
{
    chore->background->waiting_count--;
    chore->result = CHORE_NEEDLESS;
    settle(chore);
}

void chore_enqueue(struct chore *chore)
{
    list_push_back(&chore->background->waiting, &chore->link);
    chore->background->waiting_count++;
}

struct chore *chore_find(struct list *chores, uint64_t key)
{
    list_for_each(chore, chores, struct chore, link)
        if (chore->key == key)
            return chore;
    return NULL;
}

static struct chore *take_next(struct background *background)
{
    struct chore *chore = list_first(&background->waiting, struct chore, link);

    if (!chore)
        return background->refill_count < MAX_REFILLS ? refill_next(background) : NULL;
    list_remove(&chore->link);
    background->waiting_count--;
    return chore;
}

/* A file under a mirror route is fetched as the route would: through redirects, and with the
 * operator's login. */
static void take_route(struct errand *errand, struct server *server)
{
    struct config *config = server_config(server);
    const struct route *routes = config->mirrors.items;

    for (size_t i = 0; i < config->mirrors.count && !errand->is_routed; i++) {
        const struct url *base = &routes[i].base;
        size_t length = strlen(base->text);

        errand->is_routed = strncmp(errand->url.text, base->text, length) == 0 &&
                            (base->text[length - 1] == '/' || errand->url.text[length] == '/');
        if (errand->is_routed && base->userinfo)
            errand->url.userinfo = xstrdup(base->userinfo);
    }
    config_release(&config);
}

static void start(struct background *background, struct chore *chore)
{
    list_push_back(&background->running, &chore->link);
    background->running_count++;
    background->refill_count += chore->errand.is_refill;
    if (recipe_read(chore->recipe, &chore->errand.url, &chore->errand.fields)) {
        take_route(&chore->errand, background->server);
        errand_start(background->server, &chore->errand);
    } else {
        chore->result = CHORE_FUTILE;
        loop_post(background->loop, &chore->report);
    }
}

void chores_advance(struct background *background)
{
    struct chore *chore;

    while (background->running_count < MAX_RUNNING && (chore = take_next(background)))
        start(background, chore);
    /* The oldest guesses are the least likely to be in time. */
    list_for_each(oldest, &background->waiting, struct chore, link)
        if (background->waiting_count > MAX_WAITING)
            chore_withdraw(oldest);
}

bool background_spend(struct background *background, uint64_t bytes_per_second, uint64_t bytes)
{
    pthread_mutex_lock(&background->pacer_lock);

    struct pacer_reading reading = {clock_monotonic_ms(), bytes_per_second,
                                    server_counter(background->server, COUNTER_BYTES_FROM_ORIGIN)};
    bool may_go_on = pacer_spend(&background->pacer, bytes, &reading);

    pthread_mutex_unlock(&background->pacer_lock);
    return may_go_on;
}

static void *run(void *argument)
{
    struct background *background = argument;

    loop_run(background->loop);
    graph_file_save(background);
    return NULL;
}

static void stop(struct task *task)
{
    loop_stop(container_of(task, struct background, stop)->loop);
}

struct background *background_create(struct server *server, struct error *err)
{
    struct loop *loop = loop_create(err);

    if (!loop)
        return NULL;

    struct background *background = xmalloc(sizeof *background);

    *background = (struct background){.server = server,
                                      .loop = loop,
                                      .stop.run = stop,
                                      .pacer_lock = PTHREAD_MUTEX_INITIALIZER,
                                      .inbox_lock = PTHREAD_MUTEX_INITIALIZER,
                                      .graph_lock = PTHREAD_MUTEX_INITIALIZER};
    list_init(&background->waiting);
    list_init(&background->running);
    groups_init(background);
    return background;
}

void background_start(struct background *background)
{
    refill_init(background);
    background->thread = thread_start("background", run, background);
    background->is_running = true;
}

void background_stop(struct background *background)
{
    if (!background || !background->is_running)
        return;
    store_unobserve(background->server->store, &background->observer);
    loop_post(background->loop, &background->stop);
    pthread_join(background->thread, NULL);
    background->is_running = false;
}

void background_destroy(struct background *background)
{
    if (!background)
        return;
    list_for_each(chore, &background->running, struct chore, link) {
        loop_cancel_task(background->loop, &chore->report);
        chore_free(chore);
    }
    list_for_each(chore, &background->waiting, struct chore, link)
        chore_free(chore);
    groups_free(background);
    loop_destroy(background->loop);
    free(background);
}
