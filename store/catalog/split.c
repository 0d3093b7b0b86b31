/* Files that the policy weighs by segments. A segment is a page of the block map. Such a file's
 * entry is not in the policy, and is charged the sum of its segments. */
#include "base/alloc.h"
#include "store/catalog/catalog.h"
#include "store/object/claim.h"

_Static_assert(SEGMENT_BYTES == (uint64_t)MAP_PAGE_BLOCKS * STORE_BLOCK_BYTES,
               "a segment is a page");

struct split *split_of(const struct store *store, const struct entry *entry)
{
    return entry && entry->is_split
               ? container_of(table_find(&store->splits, entry_id(entry)), struct split, by_id)
               : NULL;
}

static bool can_be_refetched(const struct blob *blob)
{
    const struct stored_record *record = list_first(&blob->records, struct stored_record, link);

    return record && record->row.version && !blob->is_one_shot && !blob->is_shared;
}

bool split_is_due(const struct blob *blob)
{
    const struct entry *entry = blob->entry;

    return segments_are_wanted(blob->store->policy, blob->length, &blob->access) &&
           !entry->is_split && !entry->is_speculative && can_be_refetched(blob) &&
           !pins_cover(blob->store, entry);
}

uint64_t split_needed_bytes(const struct blob *blob, uint64_t number, bool has_writers)
{
    uint64_t start = number * SEGMENT_BYTES, end = start + SEGMENT_BYTES;

    return blob_present_bytes_in(blob, start, end) +
           (has_writers ? claim_reserved_bytes(blob, start, end) : 0);
}

void split_restore(struct split *split, uint64_t number, double standing)
{
    const struct blob *blob = entry_blob(split->entry);
    uint64_t bytes = split_needed_bytes(blob, number, true);

    if (bytes && !segments_charge(&split->segments, number))
        segments_restore(blob->store->policy, &split->segments, number, bytes, standing);
}

struct split *split_create(struct blob *blob, double standing)
{
    struct store *store = blob->store;
    struct split *split = xcalloc(1, sizeof *split);

    split->entry = blob->entry;
    split->entry->is_split = true;
    table_insert(&store->splits, &split->by_id, blob->id);
    segments_init(&split->segments, blob->entry->policy.key, blob->length);
    list_for_each(user, &blob->users, struct user, link)
        segments_hold(store->policy, &split->segments, &user->range);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        writer->reserved = MIN(writer->reserved, segment_ceiling(writer->saved + 1));
    for (size_t i = 0; i < blob->map.page_count; i++)
        split_restore(split, blob->map.pages[i]->number, standing);
    list_for_each(writer, &blob->writers, struct blob_writer, link)
        split_restore(split, writer->saved / SEGMENT_BYTES, standing);
    return split;
}

void split_free(struct store *store, struct split *split, struct policy *policy)
{
    segments_free(policy, &split->segments);
    buffer_free(&split->evicted);
    split->entry->is_split = false;
    table_remove(&store->splits, &split->by_id);
    free(split);
}

void split_hit(struct split *split, const struct policy_access *access)
{
    const struct blob *blob = entry_blob(split->entry);
    struct segments *segments = &split->segments;
    uint64_t start = access->bytes ? access->offset : 0;
    uint64_t end = access->bytes ? start + access->bytes - access->apart : blob->length;

    for (size_t i = segments_position(segments, start / SEGMENT_BYTES);
         i < segments->count && segments->items[i]->number * SEGMENT_BYTES < end; i++) {
        uint64_t number = segments->items[i]->number, first = number * SEGMENT_BYTES;

        segments_hit(
            blob->store->policy, segments, number,
            blob_present_bytes_in(blob, MAX(start, first), MIN(end, first + SEGMENT_BYTES)),
            access);
    }
}

void split_shrink(struct split *split, bool has_writers)
{
    const struct blob *blob = entry_blob(split->entry);

    for (size_t i = split->segments.count; i-- > 0;) {
        uint64_t number = split->segments.items[i]->number;

        segments_shrink(blob->store->policy, &split->segments, number,
                        split_needed_bytes(blob, number, has_writers));
    }
}

/* A segment that is in the policy again is charged for the blocks that it was to lose. */
uint64_t split_evicted_bytes(const struct split *split)
{
    uint64_t bytes = 0;

    buffer_for_each(evicted, &split->evicted, struct evicted_segment)
        if (!segments_charge(&split->segments, evicted->number))
            bytes += evicted->bytes;
    return bytes;
}

void split_note_evicted(struct store *store, struct split *split, struct segment *segment)
{
    struct evicted_segment evicted = {segment->number, segment->entry.size};

    segment_free(segment);
    buffer_add(&split->evicted, &evicted, sizeof evicted);
    if (split->is_trim_due)
        return;
    struct trim *trim = xcalloc(1, sizeof *trim);
    *trim = (struct trim){.job.work = store->trim, .store = store, .id = entry_id(split->entry)};
    split->is_trim_due = true;
    lane_submit(&store->disks[split->entry->disk]->writes, &trim->job);
}
