/* The days of the `static` policy. It counts requests by a number, and only in memory. The index
 * keeps the same counts for a restart, and the names by which absent files can be fetched again. */
#include <time.h>

#include "base/clock.h"
#include "store/private.h"

struct request {
    struct tally_row row;
    struct stored_record *record; /* holds the row's name */
};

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

void daily_note_request(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct stored_record *record = list_last(&blob->records, struct stored_record, link);

    if (!store->policy_kind->needs_day || !record || blob->access.speculative ||
        blob->access.refill)
        return;
    struct request request = {
        {store->daily.day, {blob->entry->policy.key, bytes, 1}, blob->is_public, record->row},
        record};
    record->references++;
    buffer_add(&store->daily.requests, &request, sizeof request);
}

static void restore_tally(void *context, const struct tally_row *row)
{
    struct store *store = context;

    pthread_mutex_lock(&store->lock);
    policy_restore_tally(store->policy, &row->tally);
    pthread_mutex_unlock(&store->lock);
}

void daily_load(struct store *store)
{
    struct index_visitor visitor = {.tally = restore_tally, .context = store};
    int64_t saved_day = 0;
    struct error err;

    if (!store->policy_kind->needs_day)
        return;
    for (size_t i = 0; i < store->disk_count; i++)
        saved_day = MAX(saved_day, index_latest_day(store->disks[i].index));
    for (size_t i = 0; i < store->disk_count; i++)
        if (index_scan_tallies(store->disks[i].index, saved_day, &visitor, &err) < 0)
            disk_report(&store->disks[i], &err, false);
    pthread_mutex_lock(&store->lock);
    if (saved_day)
        store->daily.day = MIN(store->daily.day, saved_day);
    pthread_mutex_unlock(&store->lock);
}

/* To the first disk that will have them. They are not worth a second try. */
void daily_commit(struct store *store)
{
    struct error err;

    pthread_mutex_lock(&store->lock);
    struct buffer requests = store->daily.requests;
    store->daily.requests = (struct buffer){0};
    pthread_mutex_unlock(&store->lock);

    for (size_t i = 0; requests.length && i < store->disk_count; i++) {
        struct index *index = store->disks[i].index;

        index_begin(index);
        buffer_for_each(request, &requests, struct request)
            index_add_tally(index, &request->row);
        if (index_commit(index, &err) == 0)
            break;
    }
    buffer_for_each(request, &requests, struct request)
        record_put(request->record);
    buffer_free(&requests);
}

static void want(void *wanted, const struct policy_tally *tally)
{
    buffer_add(wanted, tally, sizeof *tally);
}

static void forget_days_before(struct store *store, int64_t day)
{
    struct error ignored;

    for (size_t i = 0; i < store->disk_count; i++) {
        index_begin(store->disks[i].index);
        index_delete_tallies(store->disks[i].index, day);
        index_commit(store->disks[i].index, &ignored);
    }
}

void daily_tend(struct store *store)
{
    struct daily *daily = &store->daily;
    struct buffer wanted = {0};

    /* While a new policy is being filled, it would miss some of the files that it should keep. */
    if (pthread_mutex_trylock(&store->tuning_lock) != 0)
        return;
    pthread_mutex_lock(&store->lock);
    int64_t past_day = daily->day;
    daily->day = MAX(past_day, today(store));
    policy_set_day(store->policy, past_day, 0, want, &wanted); /* a new policy knows no day */
    bool is_new = policy_set_day(store->policy, daily->day, clock_unix_seconds(), want, &wanted);
    pthread_mutex_unlock(&store->lock);
    pthread_mutex_unlock(&store->tuning_lock);

    daily_commit(store);
    if (!is_new)
        return;
    forget_days_before(store, past_day);
    pthread_mutex_lock(&store->lock);
    buffer_free(&daily->wanted);
    daily->wanted = wanted;
    daily->taken_bytes = 0;
    events_post(store, (struct store_event){.kind = STORE_NEW_DAY});
    pthread_mutex_unlock(&store->lock);
}

static bool take_wanted(struct store *store, struct policy_tally *tally)
{
    struct daily *daily = &store->daily;

    pthread_mutex_lock(&store->lock);
    bool has_more = daily->taken_bytes < daily->wanted.length;
    if (has_more) {
        *tally = *(struct policy_tally *)(void *)(daily->wanted.data + daily->taken_bytes);
        daily->taken_bytes += sizeof *tally;
    }
    pthread_mutex_unlock(&store->lock);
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
        for (size_t i = 0; i < store->disk_count && !refill->name; i++)
            if (index_read_tally(store->disks[i].index, tally.key, &visitor, &err) < 0)
                disk_report(&store->disks[i], &err, false);
    }
    return refill->name;
}

void store_refill_free(struct store_refill *refill)
{
    if (refill->name)
        record_put(record_stored(refill->name));
    refill->name = NULL;
}
