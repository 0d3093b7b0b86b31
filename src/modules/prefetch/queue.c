/* The files that wait to be fetched ahead, and those on their way. */
#include "base/alloc.h"
#include "modules/prefetch/private.h"
#include "modules/prefetch/recipe.h"

/* A refill can take hours, so it leaves room for the members of groups, which are wanted soon. */
enum { MAX_RUNNING = 8, MAX_REFILLS = 4, MAX_WAITING = 64 };

static void download_free(struct download *download)
{
    list_remove(&download->link);
    fields_free(&download->internal.fields);
    free(download->recipe);
    free(download);
}

static void settle(struct download *download)
{
    if (download->settle)
        download->settle(download);
    download_free(download);
}

static void take_report(struct task *task)
{
    struct download *download = container_of(task, struct download, report);
    struct prefetcher *prefetcher = download->prefetcher;

    prefetcher->running_count--;
    prefetcher->refill_count -= download->internal.purpose == PURPOSE_REFILL;
    settle(download);
    downloads_advance(prefetcher);
}

static enum download_result result_of(const struct transaction *transaction)
{
    const struct outcome *outcome = &transaction->outcome;

    if (transaction->outcome.status != 200 || !outcome->is_from_store)
        return DOWNLOAD_FUTILE;
    /* Under one-copy, a file that a peer has is left there. */
    bool has_cost = outcome->refusal || transaction->outcome.bytes > 0;

    return outcome->is_newcomer && has_cost ? DOWNLOAD_FETCHED : DOWNLOAD_NEEDLESS;
}

/* On a worker's thread. */
static void internal_ended(struct internal_request *internal, const struct transaction *transaction)
{
    struct download *download = container_of(internal, struct download, internal);

    download->result = result_of(transaction);
    loop_post(download->prefetcher->loop, &download->report);
}

struct download *download_create(struct prefetcher *prefetcher, uint64_t key, uint64_t bytes,
                                 const char *recipe)
{
    struct download *download = xmalloc(sizeof *download);

    *download = (struct download){.prefetcher = prefetcher,
                                  .key = key,
                                  .bytes = bytes,
                                  .recipe = xstrdup(recipe),
                                  .internal.ended = internal_ended,
                                  .report.run = take_report};
    return download;
}

void download_withdraw(struct download *download)
{
    download->prefetcher->waiting_count--;
    download->result = DOWNLOAD_NEEDLESS;
    settle(download);
}

void download_enqueue(struct download *download)
{
    list_push_back(&download->prefetcher->waiting, &download->link);
    download->prefetcher->waiting_count++;
}

struct download *download_find(struct list *downloads, uint64_t key)
{
    list_for_each(download, downloads, struct download, link)
        if (download->key == key)
            return download;
    return NULL;
}

static struct download *take_next(struct prefetcher *prefetcher)
{
    struct download *download = list_first(&prefetcher->waiting, struct download, link);

    if (!download)
        return prefetcher->refill_count < MAX_REFILLS ? prefetcher->next_refill(prefetcher) : NULL;
    list_remove(&download->link);
    prefetcher->waiting_count--;
    return download;
}

static void start(struct prefetcher *prefetcher, struct download *download)
{
    struct fields fields = {0};
    struct url url;

    list_push_back(&prefetcher->running, &download->link);
    prefetcher->running_count++;
    prefetcher->refill_count += download->internal.purpose == PURPOSE_REFILL;
    if (recipe_read(download->recipe, &url, &fields)) {
        download->internal.request = request_make("GET", url, fields);
        internal_request_submit(&download->internal, prefetcher->server);
    } else {
        download->result = DOWNLOAD_FUTILE;
        loop_post(prefetcher->loop, &download->report);
    }
}

void downloads_advance(struct prefetcher *prefetcher)
{
    struct download *download;

    while (prefetcher->running_count < MAX_RUNNING && (download = take_next(prefetcher)))
        start(prefetcher, download);
    /* The oldest guesses are the least likely to be in time. */
    list_for_each(oldest, &prefetcher->waiting, struct download, link)
        if (prefetcher->waiting_count > MAX_WAITING)
            download_withdraw(oldest);
}

void downloads_free(struct prefetcher *prefetcher)
{
    list_for_each(download, &prefetcher->running, struct download, link) {
        loop_cancel_task(prefetcher->loop, &download->report);
        download_free(download);
    }
    list_for_each(download, &prefetcher->waiting, struct download, link)
        download_free(download);
}
