/* The days of the `static` policy. It counts requests by a number, and only in memory. The index
 * keeps the same counts for a restart, and the names by which absent files can be fetched again. */
#include <time.h>

#include "base/clock.h"
#include "store/tasks/tasks.h"

static int64_t today(const struct store *store)
{
    time_t now = (time_t)clock_unix_seconds();
    struct tm local = {0};

    localtime_r(&now, &local);
    return (now + local.tm_gmtoff - 3600 * (int64_t)store->tuning.day_start_hour) / SECONDS_PER_DAY;
}

void daily_start(struct store *store)
{
    store->daily.day = today(store);
    buffer_free(&store->daily.wanted);
}

static void restore_tally(void *context, const struct tally_row *row)
{
    struct store *store = context;

    store_lock(store);
    policy_restore_tally(store->policy, &row->tally);
    store_unlock(store);
}

void daily_load(struct store *store)
{
    struct index_visitor visitor = {.tally = restore_tally, .context = store};
    int64_t saved_day = 0;
    struct error err;

    if (!store->policy_kind->needs_day)
        return;
    store_for_each_disk(disk, store)
        if (disk_is_readable(disk))
            saved_day = MAX(saved_day, index_latest_day(disk->index));
    store_for_each_disk(disk, store)
        if (disk_is_readable(disk) &&
            index_scan_tallies(disk->index, saved_day, &visitor, &err) < 0)
            disk_report(disk, &err, false);
    store_lock(store);
    if (saved_day)
        store->daily.day = MIN(store->daily.day, saved_day);
    store_unlock(store);
}

/* They are not worth a second try. */
void daily_commit(struct disk *disk)
{
    struct store *store = disk->store;
    struct error ignored;

    store_lock(store);
    struct buffer requests = store->daily.requests;
    store->daily.requests = (struct buffer){0};
    store_unlock(store);
    if (!requests.length)
        return;

    index_begin(disk->index);
    buffer_for_each(request, &requests, struct daily_request)
        index_add_tally(disk->index, &request->row);
    index_commit(disk->index, &ignored);
    buffer_for_each(request, &requests, struct daily_request)
        record_put(request->record);
    buffer_free(&requests);
}

static void want(void *wanted, const struct policy_tally *tally)
{
    buffer_add(wanted, tally, sizeof *tally);
}

void daily_tend(struct store *store)
{
    struct daily *daily = &store->daily;
    struct buffer wanted = {0};

    /* While a policy is being filled, it would miss some of the files that it should keep. */
    if (store->loading.disk_count || pthread_mutex_trylock(&store->tuning_lock) != 0)
        return;
    store_lock(store);
    int64_t past_day = daily->day;
    daily->day = MAX(past_day, today(store));
    policy_set_day(store->policy, past_day, 0, want, &wanted); /* a new policy knows no day */
    if (policy_set_day(store->policy, daily->day, clock_unix_seconds(), want, &wanted)) {
        buffer_free(&daily->wanted);
        daily->wanted = wanted;
        daily->taken_bytes = 0;
        daily->oldest_day = past_day;
        events_post(store, (struct store_event){.kind = STORE_NEW_DAY});
    }
    store_unlock(store);
    pthread_mutex_unlock(&store->tuning_lock);
}

static bool take_wanted(struct store *store, struct policy_tally *tally)
{
    struct daily *daily = &store->daily;

    store_lock(store);
    bool has_more = daily->taken_bytes < daily->wanted.length;
    if (has_more) {
        *tally = *(struct policy_tally *)(void *)(daily->wanted.data + daily->taken_bytes);
        daily->taken_bytes += sizeof *tally;
    }
    store_unlock(store);
    return has_more;
}

static void copy_name(void *context, const struct tally_row *row)
{
    struct store_refill *refill = context;

    refill->name = &record_create(NULL, &row->name)->record;
    refill->is_public = row->is_public;
}

bool store_take_refill(struct store *store, struct store_refill *refill)
{
    struct index_visitor visitor = {.tally = copy_name, .context = refill};
    struct policy_tally tally;
    struct error err;

    *refill = (struct store_refill){0};
    while (!refill->name && take_wanted(store, &tally)) {
        refill->bytes = tally.size;
        store_for_each_disk(disk, store)
            if (!refill->name && disk_is_readable(disk) &&
                index_read_tally(disk->index, tally.key, &visitor, &err) < 0)
                disk_report(disk, &err, false);
    }
    return refill->name;
}

void store_refill_free(struct store_refill *refill)
{
    if (refill->name)
        record_put(record_stored(refill->name));
    refill->name = NULL;
}
