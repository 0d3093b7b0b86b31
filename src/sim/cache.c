#include "sim/cache.h"

#include <assert.h>

#include "base/alloc.h"
#include "base/slab.h"
#include "policies/admission.h"
#include "policies/eviction/segments.h"
#include "rules/treatment.h"
#include "sim/agenda.h"
#include "sim/extents.h"
#include "sim/numbering.h"

/* lfcd finds duplicates once they are in its index, which it commits every second. */
enum { MERGE_DELAY_US = MICROSECONDS / 2 };

/* What an origin is taken to have sent by the time that lfcd knows the file for one that it has. */
#define SENT_BEFORE_DEDUPLICATION_BYTES MiB(4)

/* A file that the policy has refused stays while it is being downloaded, for others to join. */
struct blob {
    struct policy_entry entry;
    struct extents parts; /* empty once the file is whole, unless it is split */
    struct split *split;  /* or NULL */
    uint32_t file;        /* the first that has it */
};

/* A blob that the policy weighs by segments. Its own entry only counts its downloads. */
struct split {
    struct segments segments;
    struct blob *blob;
};

struct download {
    struct blob *blob;
    struct segment_hold range;
    uint32_t client;
};

struct cache {
    struct run *run;
    const struct trace *trace;
    struct policy *policy;
    struct blob **by_file;
    struct slab blobs, downloads;
    struct agenda endings;          /* of downloads */
    struct agenda merges;           /* the subject is a place in `by_file` */
    struct numbering by_policy_key; /* only for a policy that refills itself */
    uint64_t event_count;
    double now;

    /* These hold a file plus 1, or 0, and are NULL where the trace has no use for them. */
    uint32_t *next_name;  /* by file: the next that has the same blob */
    uint32_t *by_content; /* by the trace's `by_content`: one that was whole when last seen */
    uint32_t *by_version; /* by the trace's `first_versions`: the latest to be fetched */
};

static void free_parts(struct policy *policy, struct blob *blob)
{
    if (blob->split)
        segments_free(policy, &blob->split->segments);
    free(blob->split);
    blob->split = NULL;
    extents_clear(&blob->parts);
}

static bool is_kept(const struct blob *blob)
{
    return blob->split ? blob->split->segments.count > 0 : blob->entry.resident;
}

static void drop(struct cache *cache, struct blob *blob)
{
    for (uint32_t name = blob->file + 1; name;) {
        cache->by_file[name - 1] = NULL;
        name = cache->next_name ? cache->next_name[name - 1] : 0;
    }
    free_parts(cache->policy, blob);
    slab_return(&cache->blobs, blob);
}

static void evict(void *owner, struct policy_entry *victim)
{
    struct segment *segment = segment_of(victim);

    if (!segment) {
        drop(owner, container_of(victim, struct blob, entry));
        return;
    }

    struct blob *blob = container_of(segment->file, struct split, segments)->blob;
    extents_remove(&blob->parts, segment->number * SEGMENT_BYTES,
                   (segment->number + 1) * SEGMENT_BYTES);
    segment_free(segment);
    if (!is_kept(blob) && !blob->entry.busy)
        drop(owner, blob);
}

static bool is_idle_with_one_name(const struct cache *cache, const struct blob *blob)
{
    return blob && is_kept(blob) && !blob->entry.busy &&
           !(cache->next_name && cache->next_name[blob->file]);
}

static void drop_other_version(struct cache *cache, uint32_t file)
{
    uint32_t *latest = &cache->by_version[cache->trace->first_versions[file]];
    struct blob *old = *latest ? cache->by_file[*latest - 1] : NULL;

    if (is_idle_with_one_name(cache, old)) {
        if (!old->split)
            policy_remove(cache->policy, &old->entry);
        drop(cache, old);
    }
    *latest = file + 1;
}

static uint64_t scramble(uint64_t key)
{
    return random_next(&(struct random){key});
}

static struct blob *create(struct cache *cache, uint32_t file)
{
    if (cache->by_version)
        drop_other_version(cache, file);
    if (cache->next_name)
        cache->next_name[file] = 0;

    struct blob *blob = cache->by_file[file] = slab_take(&cache->blobs);
    blob->file = file;
    blob->entry.key = cache->trace->policy_keys ? cache->trace->policy_keys[file] : file + 1U;
    if (cache->run->policy->needs_day)
        numbering_set(&cache->by_policy_key, scramble(blob->entry.key), file);
    return blob;
}

/* The whole blob that has a file's content, if one is known. */
static struct blob *find_equal(const struct cache *cache, uint32_t file)
{
    uint32_t known = cache->by_content ? cache->by_content[cache->trace->by_content[file]] : 0;
    struct blob *blob = known ? cache->by_file[known - 1] : NULL;

    return blob && blob->entry.resident && !blob->parts.root ? blob : NULL;
}

static void add_name(struct cache *cache, struct blob *blob, uint32_t file)
{
    cache->by_file[file] = blob;
    cache->next_name[file] = cache->next_name[blob->file];
    cache->next_name[blob->file] = file + 1;
}

static void merge_if_duplicate(struct cache *cache, struct blob *blob, int64_t time_us)
{
    if (!is_idle_with_one_name(cache, blob) || blob->parts.root)
        return;

    uint32_t file = blob->file;
    struct blob *keeper = find_equal(cache, file);
    if (!keeper)
        cache->by_content[cache->trace->by_content[file]] = file + 1;
    if (!keeper || keeper == blob)
        return;
    policy_remove(cache->policy, &blob->entry);
    drop(cache, blob);
    add_name(cache, keeper, file);
    policy_hit(cache->policy, &keeper->entry,
               &(struct policy_access){.time = (double)time_us / MICROSECONDS});
}

static void merge_until(struct cache *cache, int64_t time_us)
{
    for (; cache->merges.count > 0 && cache->merges.items->time <= time_us;
         agenda_drop_first(&cache->merges))
        merge_if_duplicate(cache, *(struct blob **)cache->merges.items->subject,
                           cache->merges.items->time);
}

/* After a download, which may have been the blob's last. */
static void settle(struct cache *cache, struct blob *blob, int64_t time_us)
{
    uint32_t file = blob->file;

    if (!is_kept(blob) && !blob->entry.busy) {
        drop(cache, blob);
        return;
    }
    if (!cache->by_content || blob->parts.root || find_equal(cache, file) == blob)
        return;
    if (find_equal(cache, file))
        agenda_add(&cache->merges,
                   (struct appointment){time_us + MERGE_DELAY_US, cache->event_count++,
                                        &cache->by_file[file]});
    else
        cache->by_content[cache->trace->by_content[file]] = file + 1;
}

static bool fetch_unasked(struct cache *cache, uint32_t file, struct policy_access access)
{
    if (cache->by_file[file])
        return false;

    struct blob *blob = create(cache, file);
    access.time = cache->now;
    if (!policy_admit(cache->policy, &blob->entry, cache->trace->sizes[file], &access)) {
        drop(cache, blob);
        return false;
    }
    cache->run->origin_bytes += cache->trace->sizes[file];
    return true;
}

static void refill(void *context, const struct policy_tally *tally)
{
    struct cache *cache = context;

    fetch_unasked(cache, numbering_get(&cache->by_policy_key, scramble(tally->key)),
                  (struct policy_access){.refill = true});
}

bool cache_fetch_ahead(struct cache *cache, uint32_t file)
{
    return fetch_unasked(cache, file, (struct policy_access){.speculative = true});
}

const struct policy_entry *cache_find(const struct cache *cache, uint32_t file)
{
    return cache->by_file[file] ? &cache->by_file[file]->entry : NULL;
}

void cache_advance(struct cache *cache, const struct request *request)
{
    cache->now = request_time(request);
    while (cache->endings.count > 0 && cache->endings.items->time <= request->time_us) {
        struct download *download = cache->endings.items->subject;
        struct policy_access access = {.time = (double)cache->endings.items->time / MICROSECONDS,
                                       .client = download->client};

        policy_close(cache->policy, &download->blob->entry, &access);
        policy_release(cache->policy, &download->blob->entry);
        if (list_is_linked(&download->range.link))
            segments_release(cache->policy, &download->blob->split->segments, &download->range);
        settle(cache, download->blob, cache->endings.items->time);
        slab_return(&cache->downloads, download);
        agenda_drop_first(&cache->endings);
    }
    merge_until(cache, request->time_us);
    if (cache->run->policy->needs_day)
        policy_set_day(cache->policy, run_day(cache->run, request), cache->now, refill, cache);
}

static void begin_download(struct cache *cache, struct blob *blob, const struct request *request,
                           const struct policy_access *access)
{
    if (request->duration_us == 0) {
        if (cache->run->policy->needs_close)
            policy_close(cache->policy, &blob->entry, access);
        settle(cache, blob, request->time_us);
        return;
    }

    struct download *download = slab_take(&cache->downloads);
    struct span span = workload_span(&cache->run->workload, request);

    *download = (struct download){blob, {.start = span.start, .end = span.end}, request->client};
    if (blob->split)
        segments_hold(cache->policy, &blob->split->segments, &download->range);
    policy_hold(cache->policy, &blob->entry);
    agenda_add(&cache->endings, (struct appointment){request->time_us + request->duration_us,
                                                     cache->event_count++, download});
}

static bool may_ask(const struct cache *cache, uint64_t more_bytes, uint64_t whole_bytes)
{
    return admission_may_ask(cache->run->cache_bytes, policy_used_bytes(cache->policy), more_bytes,
                             whole_bytes);
}

/* A whole file that cannot fit is left for the policy to refuse, so that it is counted. */
static bool may_take(const struct cache *cache, const struct request *request, uint64_t bytes)
{
    return request->whole || may_ask(cache, bytes, request->size);
}

static bool grow(struct cache *cache, struct blob *blob, const struct request *request,
                 uint64_t bytes, const struct policy_access *access)
{
    if (!blob->entry.resident) {
        blob->entry.size += bytes;
        return true;
    }
    return may_take(cache, request, bytes) &&
           policy_resize_entry(cache->policy, &blob->entry, blob->entry.size + bytes, access);
}

/* lfcd charges a large download step by step, and keeps its beginning if a step is refused. In a
 * plain trace a file is admitted whole, as in the papers. */
static bool goes_by_steps(const struct cache *cache, const struct request *request)
{
    return cache->trace->policy_keys && request->whole && !cache->run->policy->simulator_only &&
           request->size > admission_step_bytes(cache->run->cache_bytes);
}

static void grow_by_steps(struct cache *cache, struct blob *blob, const struct request *request,
                          const struct policy_access *access)
{
    uint64_t step = admission_step_bytes(cache->run->cache_bytes);

    while (blob->entry.size < request->size && step >= BLOCK_BYTES) {
        uint64_t more = MIN(step, request->size - blob->entry.size);

        if (!may_ask(cache, more, request->size) ||
            !policy_resize_entry(cache->policy, &blob->entry, blob->entry.size + more, access))
            step /= 4;
    }
    extents_clear(&blob->parts);
    if (blob->entry.size < request->size)
        extents_add(&blob->parts, 0, blob->entry.size);
}

static void note_part(struct blob *blob, const struct request *request, struct span span)
{
    if (blob->entry.size == request->size)
        extents_clear(&blob->parts);
    else
        extents_add(&blob->parts, span.start, span.end);
}

/* Fetches what a partly present file lacks of a request. */
static struct cost fill_gaps(struct cache *cache, struct blob *blob, const struct request *request,
                             const struct policy_access *access)
{
    if (request->unplaced)
        return (struct cost){.origin_bytes = request->bytes};

    struct span span = workload_span(&cache->run->workload, request);
    uint64_t lacking = span.end - span.start - extents_count(&blob->parts, span.start, span.end);
    uint64_t present = request->whole ? MIN(blob->entry.size, request->bytes - 1)
                                      : extents_count(&blob->parts, request->offset,
                                                      request->offset + request->bytes);
    uint64_t bridged = lacking ? extents_count_bridged(&blob->parts, span.start, span.end) : 0;

    present -= MIN(present, bridged);
    if (goes_by_steps(cache, request) && blob->entry.resident &&
        extents_count(&blob->parts, 0, blob->entry.size) == blob->entry.size)
        grow_by_steps(cache, blob, request, access);
    else if (lacking > 0 && grow(cache, blob, request, lacking, access))
        note_part(blob, request, span);
    return (struct cost){present, request->whole ? request->bytes - present : lacking + bridged};
}

static bool is_to_be_split(const struct cache *cache, const struct blob *blob,
                           const struct request *request, const struct policy_access *access)
{
    return segments_are_wanted(cache->policy, request->size, access) && !request->unplaced &&
           !blob->split && !blob->entry.speculative &&
           !(cache->next_name && cache->next_name[blob->file]);
}

static void split_blob(struct cache *cache, struct blob *blob, uint64_t length)
{
    double standing = policy_standing(cache->policy, &blob->entry);

    if (blob->entry.size == length)
        extents_add(&blob->parts, 0, length);
    if (blob->entry.resident)
        policy_remove(cache->policy, &blob->entry);
    blob->split = xmalloc(sizeof *blob->split);
    blob->split->blob = blob;
    segments_init(&blob->split->segments, blob->entry.key, length);
    for (uint64_t start = 0; (start = extents_next(&blob->parts, start)) < length;) {
        uint64_t number = start / SEGMENT_BYTES, end = (number + 1) * SEGMENT_BYTES;

        segments_restore(cache->policy, &blob->split->segments, number,
                         extents_count(&blob->parts, start, end), standing);
        start = end;
    }
}

/* Stores what a range lacks, up to the first segment that is refused. */
static void fill_segments(struct cache *cache, struct blob *blob, struct span span,
                          const struct policy_access *access)
{
    for (uint64_t start = span.start, end; start < span.end; start = end) {
        end = MIN(span.end, roundup(start + 1, SEGMENT_BYTES));

        uint64_t lacking = end - start - extents_count(&blob->parts, start, end);

        if (lacking > 0 && (!may_ask(cache, lacking, span.end - span.start) ||
                            !segments_admit(cache->policy, &blob->split->segments, start,
                                            start + lacking, access)))
            return;
        extents_add(&blob->parts, start, end);
    }
}

static struct cost serve_split(struct cache *cache, struct blob *blob,
                               const struct request *request, const struct policy_access *access)
{
    struct segments *segments = &blob->split->segments;
    struct span span = workload_span(&cache->run->workload, request);
    struct segment_hold hold = {.start = span.start, .end = span.end};
    uint64_t start = request->whole ? 0 : request->offset, end = start + request->bytes;
    struct cost cost = {extents_count(&blob->parts, start, end),
                        span.end - span.start - extents_count(&blob->parts, span.start, span.end)};

    for (size_t i = segments_position(segments, start / SEGMENT_BYTES);
         i < segments->count && segments->items[i]->number * SEGMENT_BYTES < end; i++) {
        uint64_t number = segments->items[i]->number, first = number * SEGMENT_BYTES;

        segments_hit(
            cache->policy, segments, number,
            extents_count(&blob->parts, MAX(start, first), MIN(end, first + SEGMENT_BYTES)),
            access);
    }
    policy_hold(cache->policy, &blob->entry);
    segments_hold(cache->policy, segments, &hold);
    fill_segments(cache, blob, span, access);
    segments_release(cache->policy, segments, &hold);
    policy_release(cache->policy, &blob->entry);
    begin_download(cache, blob, request, access);
    return cost;
}

static struct cost serve_absent(struct cache *cache, const struct request *request,
                                struct policy_access access)
{
    struct span span = workload_span(&cache->run->workload, request);
    uint64_t bytes = span.end - span.start;
    struct cost cost = {.origin_bytes = request->whole ? request->bytes : bytes};

    if (request->continues) /* the first part was refused */
        return cost;

    struct blob *blob = create(cache, request->file);
    access.offset = span.start;
    access.bytes = bytes == request->size ? 0 : bytes;
    if (is_to_be_split(cache, blob, request, &access)) {
        split_blob(cache, blob, request->size);
        return serve_split(cache, blob, request, &access);
    }

    uint64_t first = goes_by_steps(cache, request)
                         ? admission_first_bytes(cache->run->cache_bytes, bytes)
                         : bytes;
    if (!may_take(cache, request, bytes) ||
        !policy_admit(cache->policy, &blob->entry, first, &access))
        blob->entry.size = bytes;
    else if (first < bytes)
        grow_by_steps(cache, blob, request, &access);
    if (!request->whole)
        note_part(blob, request, span);
    begin_download(cache, blob, request, &access);
    return cost;
}

static struct policy_access access_of(const struct cache *cache, const struct request *request)
{
    uint64_t bytes = request->multipart_bytes ? request->multipart_bytes : request->bytes;
    struct policy_access access = {.time = cache->now,
                                   .client = request->client,
                                   .bytes = request->whole ? 0 : bytes,
                                   .offset = request->offset};

    if (request->duration_us > 0 && !request->from_cache)
        access.bandwidth = (double)bytes * MICROSECONDS / (double)request->duration_us;
    return access;
}

struct cost cache_serve(struct cache *cache, const struct request *request, uint64_t next_use)
{
    struct blob *blob = cache->by_file[request->file];
    struct policy_access access = access_of(cache, request);
    struct cost cost = {.hit_bytes = request->bytes};

    access.next_use = next_use;
    if (request->uncacheable || (!blob && request->unplaced))
        return (struct cost){.origin_bytes =
                                 workload_passing_bytes(&cache->run->workload, request)};
    if (!blob && request->names_digest && request->size >= DEDUPLICATION_MIN_FILE_BYTES &&
        (blob = find_equal(cache, request->file))) {
        add_name(cache, blob, request->file);
        cost.origin_bytes = MIN(request->bytes, SENT_BEFORE_DEDUPLICATION_BYTES);
        cost.hit_bytes -= cost.origin_bytes;
    }
    if (!blob)
        return serve_absent(cache, request, access);
    if (is_to_be_split(cache, blob, request, &access))
        split_blob(cache, blob, request->size);
    if (blob->split && request->unplaced)
        return (struct cost){.origin_bytes = request->bytes};
    if (blob->split)
        return serve_split(cache, blob, request, &access);
    access.joins = !blob->entry.resident;
    if (blob->entry.resident && !request->continues)
        policy_hit(cache->policy, &blob->entry, &access);
    else if (!request->continues && may_take(cache, request, blob->entry.size))
        policy_admit(cache->policy, &blob->entry, blob->entry.size, &access);
    if (blob->parts.root)
        cost = fill_gaps(cache, blob, request, &access);
    if (!request->continues)
        begin_download(cache, blob, request, &access);
    return cost;
}

void cache_expect_far(const struct cache *cache, const struct request *request)
{
    __builtin_prefetch(&cache->by_file[request->file]);
}

void cache_expect_near(const struct cache *cache, const struct request *request)
{
    const struct blob *blob = cache->by_file[request->file];

    if (blob) {
        __builtin_prefetch(&blob->entry);
        __builtin_prefetch(&blob->parts);
    }
}

static uint32_t *table_if(const void *wanted, size_t count)
{
    return wanted ? xcalloc(count, sizeof(uint32_t)) : NULL;
}

struct cache *cache_open(struct run *run)
{
    const struct trace *trace = run->workload.trace;
    size_t count = (size_t)trace->file_count + 1;
    struct cache *cache = xmalloc(sizeof *cache);
    struct policy_settings settings = {.capacity_bytes = run->cache_bytes,
                                       .threshold_bytes = run->threshold_bytes,
                                       .evict = evict,
                                       .owner = cache};

    *cache = (struct cache){
        .run = run,
        .trace = trace,
        .policy = policy_create(run->policy->name, &settings, &(struct error){0}),
        .by_file = xcalloc_table(count, sizeof *cache->by_file),
        .blobs = {.item_bytes = sizeof(struct blob)},
        .downloads = {.item_bytes = sizeof(struct download)},
        .next_name = table_if(trace->by_content, count),
        .by_content = table_if(trace->by_content, count),
        .by_version = table_if(trace->first_versions, count),
    };
    assert(cache->policy);
    return cache;
}

void cache_close(struct cache *cache)
{
    bool may_have_parts = cache->trace->has_ranges || cache->trace->policy_keys;

    merge_until(cache, INT64_MAX);
    cache->run->counts = policy_counts(cache->policy);
    cache->run->stored_bytes = policy_used_bytes(cache->policy);
    policy_destroy(cache->policy);
    for (uint32_t file = 0; may_have_parts && file < cache->trace->file_count; file++)
        if (cache->by_file[file])
            free_parts(NULL, cache->by_file[file]);
    agenda_free(&cache->endings);
    agenda_free(&cache->merges);
    numbering_free(&cache->by_policy_key);
    slab_free(&cache->downloads);
    slab_free(&cache->blobs);
    free(cache->by_file);
    free(cache->next_name);
    free(cache->by_content);
    free(cache->by_version);
    free(cache);
}
