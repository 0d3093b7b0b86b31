/* As in lfcd, a file is charged for the bytes of it that are present, can be read while it is being
 * filled, and is no victim while a download of it lasts. */
#include "sim/run.h"

#include <assert.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/slab.h"
#include "sim/agenda.h"
#include "sim/extents.h"
#include "sim/parallel.h"

enum { PREFETCH_DISTANCE = 16 };

struct resident {
    struct policy_entry entry; /* its key is the file plus 1 */
    struct extents parts;      /* empty once the file is whole */
};

struct download {
    struct resident *resident;
    uint32_t client;
};

struct span {
    uint64_t start, end;
};

struct outcome {
    uint64_t hit_bytes, origin_bytes;
};

struct cache {
    struct run *run;
    struct policy *policy;
    struct resident **by_file;
    struct slab residents, downloads;
    struct agenda endings; /* of downloads */
    double now;

    /* Only where the workload has keys. Each admission begins a stay, numbered from 1. */
    uint32_t stays, *stay_by_file, *stay_by_key;
};

static void forget(void *owner, struct policy_entry *victim)
{
    struct cache *cache = owner;
    struct resident *resident = container_of(victim, struct resident, entry);

    cache->by_file[victim->key - 1] = NULL;
    extents_clear(&resident->parts);
    slab_return(&cache->residents, resident);
}

static struct resident *admit(struct cache *cache, uint32_t file, uint64_t bytes,
                              const struct policy_access *access)
{
    struct resident *resident = slab_take(&cache->residents);

    resident->entry.key = (uint64_t)file + 1;
    if (!policy_admit(cache->policy, &resident->entry, bytes, access)) {
        slab_return(&cache->residents, resident);
        return NULL;
    }
    cache->by_file[file] = resident;
    if (cache->stay_by_file)
        cache->stay_by_file[file] = ++cache->stays;
    return resident;
}

static bool fetch_unasked(struct cache *cache, uint32_t file, struct policy_access access)
{
    uint64_t size = cache->run->workload.trace->sizes[file];

    access.time = cache->now;
    if (!admit(cache, file, size, &access))
        return false;
    cache->run->origin_bytes += size;
    if (cache->stay_by_key)
        cache->stay_by_key[cache->run->workload.keys[file]] = cache->stays;
    return true;
}

static void refill(void *context, const struct policy_tally *tally)
{
    fetch_unasked(context, (uint32_t)(tally->key - 1), (struct policy_access){.refill = true});
}

bool cache_fetch_ahead(struct cache *cache, uint32_t file)
{
    return fetch_unasked(cache, file, (struct policy_access){.speculative = true});
}

const struct policy_entry *cache_find(const struct cache *cache, uint32_t file)
{
    return cache->by_file[file] ? &cache->by_file[file]->entry : NULL;
}

static void end_downloads(struct cache *cache, int64_t now_us)
{
    while (cache->endings.count > 0 && cache->endings.items->time <= now_us) {
        struct download *download = cache->endings.items->subject;
        struct policy_access access = {.time = (double)cache->endings.items->time / MICROSECONDS,
                                       .client = download->client};

        policy_close(cache->policy, &download->resident->entry, &access);
        policy_release(cache->policy, &download->resident->entry);
        slab_return(&cache->downloads, download);
        agenda_drop_first(&cache->endings);
    }
}

static void begin_download(struct cache *cache, struct resident *resident,
                           const struct request *request, const struct policy_access *access)
{
    if (request->duration_us == 0) {
        if (cache->run->policy->needs_close)
            policy_close(cache->policy, &resident->entry, access);
        return;
    }

    struct download *download = slab_take(&cache->downloads);
    *download = (struct download){resident, request->client};
    policy_hold(cache->policy, &resident->entry);
    agenda_add(&cache->endings, (struct appointment){request->time_us + request->duration_us,
                                                     cache->run->requests, download});
}

/* What a cache fetches and keeps for a request that finds nothing. */
static struct span span_of(const struct cache *cache, const struct request *request)
{
    uint64_t block = cache->run->workload.block_bytes, end = request->offset + request->bytes;

    if (request->whole)
        return (struct span){0, request->size};
    if (!block)
        return (struct span){request->offset, end};
    return (struct span){request->offset / block * block,
                         MIN(howmany(end, block) * block, request->size)};
}

static void note_part(struct resident *resident, const struct request *request, struct span span)
{
    if (resident->entry.size == request->size)
        extents_clear(&resident->parts);
    else
        extents_add(&resident->parts, span.start, span.end);
}

/* Fetches what a partly present file lacks of a request. */
static struct outcome fill_gaps(struct cache *cache, struct resident *resident,
                                const struct request *request, const struct policy_access *access)
{
    if (request->unplaced)
        return (struct outcome){.origin_bytes = request->bytes};

    struct span span = span_of(cache, request);
    uint64_t lacking =
        span.end - span.start - extents_count(&resident->parts, span.start, span.end);
    uint64_t present = request->whole ? MIN(resident->entry.size, request->bytes - 1)
                                      : extents_count(&resident->parts, request->offset,
                                                      request->offset + request->bytes);

    if (lacking > 0 && policy_resize_entry(cache->policy, &resident->entry,
                                           resident->entry.size + lacking, access))
        note_part(resident, request, span);
    return (struct outcome){present, request->whole ? request->bytes - present : lacking};
}

/* Whether the file has been fetched under the request's key since it was admitted. */
static bool is_known_by_key(struct cache *cache, const struct request *request, bool admitted)
{
    if (!cache->stay_by_key)
        return true;

    uint32_t stay = cache->stay_by_file[request->file];
    uint32_t *known = &cache->stay_by_key[cache->run->workload.keys[request->location]];
    bool was_known = *known == stay;

    if (admitted || request->whole)
        *known = stay;
    return was_known;
}

static struct outcome serve(struct cache *cache, const struct request *request, uint64_t next_use)
{
    struct resident *resident = cache->by_file[request->file];
    struct policy_access access = {.time = cache->now,
                                   .client = request->client,
                                   .bytes = request->whole ? 0 : request->bytes,
                                   .offset = request->offset,
                                   .next_use = next_use};
    struct outcome miss = {.origin_bytes = request->bytes}, outcome = {.hit_bytes = request->bytes};

    if (request->uncacheable || (!resident && request->unplaced))
        return miss;
    if (request->duration_us > 0 && !request->from_cache)
        access.bandwidth = (double)request->bytes * MICROSECONDS / (double)request->duration_us;
    if (resident) {
        policy_hit(cache->policy, &resident->entry, &access);
        if (resident->parts.root)
            outcome = fill_gaps(cache, resident, request, &access);
        if (!is_known_by_key(cache, request, false))
            outcome = miss;
    } else {
        struct span span = span_of(cache, request);

        if (!request->whole)
            miss.origin_bytes = span.end - span.start;
        resident = admit(cache, request->file, span.end - span.start, &access);
        if (!resident)
            return miss;
        if (!request->whole)
            note_part(resident, request, span);
        is_known_by_key(cache, request, true);
        outcome = miss;
    }
    begin_download(cache, resident, request, &access);
    return outcome;
}

/* For each request, how many requests later its file is wanted again; 0 for never, or for more than
 * 32 bits can tell. */
static uint32_t *foresee(const struct workload *workload)
{
    uint32_t *gaps = xcalloc(workload->trace->request_count + 1, sizeof *gaps);
    uint64_t *latest = xcalloc((size_t)workload->trace->file_count + 1, sizeof *latest);
    struct cursor *cursor = cursor_open(workload);
    const struct request *request;

    for (uint64_t number = 1; (request = cursor_next(cursor)); number++) {
        uint64_t before = latest[request->file];

        if (before && number - before <= UINT32_MAX)
            gaps[before] = (uint32_t)(number - before);
        latest[request->file] = number;
    }
    cursor_close(cursor);
    free(latest);
    return gaps;
}

/* With a million files nearly all of a run's time is waiting for memory, unless it is asked early.
 */
static void prefetch(const struct cache *cache, const struct cursor *cursor)
{
    const struct request *far = cursor_peek(cursor, PREFETCH_DISTANCE);
    const struct request *near = cursor_peek(cursor, PREFETCH_DISTANCE / 2);

    if (far)
        __builtin_prefetch(&cache->by_file[far->file]);
    if (near && cache->by_file[near->file]) {
        __builtin_prefetch(&cache->by_file[near->file]->entry);
        __builtin_prefetch(&cache->by_file[near->file]->parts);
    }
}

static void serve_all(struct cache *cache)
{
    struct run *run = cache->run;
    uint32_t *gaps = run->policy->needs_next_use ? foresee(&run->workload) : NULL;
    struct cursor *cursor = cursor_open(&run->workload);

    for (const struct request *request; (request = cursor_next(cursor));) {
        uint64_t number = ++run->requests, fetched = run->origin_bytes;

        prefetch(cache, cursor);
        cache->now = request_time(request);
        end_downloads(cache, request->time_us);
        if (run->policy->needs_day)
            policy_set_day(cache->policy, request->time_us / MICROSECONDS / SECONDS_PER_DAY,
                           cache->now, refill, cache);
        if (run->arriving)
            run->arriving(run->context, cache, request);

        struct outcome outcome =
            serve(cache, request, gaps && gaps[number] ? number + gaps[number] : 0);
        run->hits += outcome.hit_bytes == request->bytes;
        run->bytes += request->bytes;
        run->hit_bytes += outcome.hit_bytes;
        run->origin_bytes += outcome.origin_bytes;
        if (run->served)
            run->served(run->context, request, run->origin_bytes - fetched);
    }
    cursor_close(cursor);
    free(gaps);
}

void run_simulate(struct run *run)
{
    const struct trace *trace = run->workload.trace;
    struct cache cache = {
        .run = run,
        .by_file = xcalloc_table((size_t)trace->file_count + 1, sizeof *cache.by_file),
        .residents = {.item_bytes = sizeof(struct resident)},
        .downloads = {.item_bytes = sizeof(struct download)},
    };
    struct policy_settings settings = {.capacity_bytes = run->cache_bytes,
                                       .threshold_bytes = run->threshold_bytes,
                                       .evict = forget,
                                       .owner = &cache};
    struct error err;

    if (run->workload.keys) {
        cache.stay_by_file = xcalloc((size_t)trace->file_count + 1, sizeof *cache.stay_by_file);
        cache.stay_by_key = xcalloc((size_t)trace->file_count + 1, sizeof *cache.stay_by_key);
    }
    cache.policy = policy_create(run->policy->name, &settings, &err);
    assert(cache.policy);
    serve_all(&cache);
    run->counts = policy_counts(cache.policy);
    run->stored_bytes = policy_used_bytes(cache.policy);
    policy_destroy(cache.policy);
    for (uint32_t file = 0; trace->has_ranges && file < trace->file_count; file++)
        if (cache.by_file[file])
            extents_clear(&cache.by_file[file]->parts);
    agenda_free(&cache.endings);
    slab_free(&cache.downloads);
    slab_free(&cache.residents);
    free(cache.by_file);
    free(cache.stay_by_file);
    free(cache.stay_by_key);
}

/* Neighbouring runs share cache lines, so each works on a copy. */
static void simulate_one(void *context, size_t index)
{
    struct run *runs = context, run = runs[index];

    run_simulate(&run);
    runs[index] = run;
}

void run_simulate_all(struct run *runs, size_t count)
{
    parallel_for(count, simulate_one, runs);
}

uint64_t workload_distinct_bytes(const struct workload *workload)
{
    const struct trace *trace = workload->trace;
    uint64_t bytes = 0;

    if (trace->has_ranges || workload->min_sizes) {
        struct run run = {
            .workload = *workload, .policy = policy_named("lru"), .cache_bytes = INT64_MAX};

        run_simulate(&run);
        return run.stored_bytes;
    }
    for (uint32_t file = 0; file < trace->file_count; file++)
        if (trace->sizes[file] >= workload->min_size &&
            (!workload->aliases || workload->aliases[file] == file))
            bytes += trace->sizes[file];
    return bytes;
}

const struct policy_kind *policy_named(const char *name)
{
    struct error err;
    const struct policy_kind *kind = policy_kind_find(name, &err);

    assert(kind);
    return kind;
}
