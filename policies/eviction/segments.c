#include "policies/eviction/segments.h"

#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "base/random.h"
#include "base/search.h"
#include "policies/eviction/ops.h"

bool segments_are_wanted(const struct policy *policy, uint64_t length,
                         const struct policy_access *access)
{
    return policy->ops->kind.splits_files && length > 2 * SEGMENT_BYTES && access->bytes > 0 &&
           access->bytes <= length / 2 && !access->speculative && !access->refill;
}

void segments_init(struct segments *file, uint64_t key, uint64_t length)
{
    *file = (struct segments){.key = key, .length = length};
    list_init(&file->holds);
}

size_t segments_position(const struct segments *file, uint64_t number)
{
    return search_position(i, file->count, file->items[i]->number < number);
}

static struct segment *find(const struct segments *file, uint64_t number)
{
    size_t at = segments_position(file, number);

    return at < file->count && file->items[at]->number == number ? file->items[at] : NULL;
}

static bool overlaps(const struct segment_hold *hold, uint64_t number)
{
    return hold->start < hold->end && hold->start / SEGMENT_BYTES <= number &&
           number <= (hold->end - 1) / SEGMENT_BYTES;
}

/* Its key is the same in every run, so that the policy's history of it outlasts a restart. */
static struct segment *create(struct policy *policy, struct segments *file, uint64_t number)
{
    struct segment *segment = xcalloc(1, sizeof *segment);

    segment->entry.key =
        random_next(&(struct random){file->key}) ^ random_next(&(struct random){~number});
    segment->entry.is_segment = true;
    segment->file = file;
    segment->number = number;
    list_for_each(hold, &file->holds, struct segment_hold, link)
        if (overlaps(hold, number))
            policy_hold(policy, &segment->entry);
    return segment;
}

static void add(struct segments *file, struct segment *segment)
{
    size_t at = segments_position(file, segment->number);

    file->items = xgrow(file->items, &file->capacity, file->count + 1, sizeof *file->items);
    memmove(file->items + at + 1, file->items + at, (file->count++ - at) * sizeof *file->items);
    file->items[at] = segment;
    file->bytes += segment->entry.size;
}

void segment_free(struct segment *segment)
{
    struct segments *file = segment->file;
    size_t at = segments_position(file, segment->number);

    memmove(file->items + at, file->items + at + 1, (--file->count - at) * sizeof *file->items);
    file->bytes -= segment->entry.size;
    free(segment);
}

void segments_free(struct policy *policy, struct segments *file)
{
    for (size_t i = 0; i < file->count; i++) {
        if (policy)
            policy_remove(policy, &file->items[i]->entry);
        free(file->items[i]);
    }
    free(file->items);
    list_for_each(hold, &file->holds, struct segment_hold, link)
        list_remove(&hold->link);
    segments_init(file, file->key, file->length);
}

void segments_restore(struct policy *policy, struct segments *file, uint64_t number, uint64_t bytes,
                      double standing)
{
    struct segment *segment = create(policy, file, number);

    policy_restore(policy, &segment->entry, bytes, 0, standing);
    add(file, segment);
}

double segments_standing(const struct policy *policy, const struct segments *file)
{
    double highest = 0;

    for (size_t i = 0; i < file->count; i++)
        highest = MAX(highest, policy_standing(policy, &file->items[i]->entry));
    return highest;
}

struct segment *segments_coldest(const struct policy *policy, const struct segments *file)
{
    struct segment *coldest = NULL;
    double lowest = INFINITY;

    for (size_t i = 0; i < file->count; i++) {
        double standing = policy_standing(policy, &file->items[i]->entry);

        if (!file->items[i]->entry.busy && standing < lowest) {
            coldest = file->items[i];
            lowest = standing;
        }
    }
    return coldest;
}

uint64_t segments_idle_bytes(const struct segments *file)
{
    uint64_t bytes = 0;

    for (size_t i = 0; i < file->count; i++)
        bytes += file->items[i]->entry.busy ? 0 : file->items[i]->entry.size;
    return bytes;
}

void segments_hit(struct policy *policy, struct segments *file, uint64_t number,
                  uint64_t present_bytes, const struct policy_access *access)
{
    struct segment *segment = find(file, number);
    struct policy_access part = *access;

    part.bytes = present_bytes;
    if (segment && present_bytes)
        policy_hit(policy, &segment->entry, &part);
}

bool segments_admit(struct policy *policy, struct segments *file, uint64_t start, uint64_t end,
                    const struct policy_access *access)
{
    struct segment *segment = find(file, start / SEGMENT_BYTES);
    struct policy_access part = *access;

    part.offset = start % SEGMENT_BYTES;
    part.bytes = end - start;
    part.refill |= part.speculative; /* a segment cannot wait among the guesses */
    part.speculative = false;
    if (segment) {
        if (!policy_resize_entry(policy, &segment->entry, segment->entry.size + part.bytes, &part))
            return false;
        file->bytes += part.bytes;
        return true;
    }
    segment = create(policy, file, start / SEGMENT_BYTES);
    if (!policy_admit(policy, &segment->entry, part.bytes, &part)) {
        free(segment);
        return false;
    }
    add(file, segment);
    return true;
}

uint64_t segments_charge(const struct segments *file, uint64_t number)
{
    const struct segment *segment = find(file, number);

    return segment ? segment->entry.size : 0;
}

void segments_shrink(struct policy *policy, struct segments *file, uint64_t number, uint64_t bytes)
{
    struct segment *segment = find(file, number);

    if (!segment || bytes >= segment->entry.size)
        return;
    if (!bytes) {
        policy_remove(policy, &segment->entry);
        segment_free(segment);
        return;
    }
    file->bytes -= segment->entry.size - bytes;
    policy_resize_entry(policy, &segment->entry, bytes, &(struct policy_access){0});
}

static void change_holds(struct policy *policy, const struct segments *file,
                         const struct segment_hold *hold,
                         void (*change)(struct policy *, struct policy_entry *))
{
    for (size_t i = segments_position(file, hold->start / SEGMENT_BYTES);
         i < file->count && overlaps(hold, file->items[i]->number); i++)
        change(policy, &file->items[i]->entry);
}

void segments_hold(struct policy *policy, struct segments *file, struct segment_hold *hold)
{
    list_push_back(&file->holds, &hold->link);
    change_holds(policy, file, hold, policy_hold);
}

void segments_release(struct policy *policy, struct segments *file, struct segment_hold *hold)
{
    list_remove(&hold->link);
    change_holds(policy, file, hold, policy_release);
}
