#include "policies/eviction/ghosts.h"

#include "policies/eviction/image.h"
#include "policies/eviction/segments.h"

enum {
    GHOSTS_PER_RESIDENT = 4,
    FEWEST_GHOSTS = 1 << 14,
    MAX_GHOSTS = 1 << 20,
    GHOSTS_PER_STEP = 1 << 14,
    ANCHOR_TURNOVERS = 4,
    PART_BYTES = SEGMENT_BYTES / 64,
};

#define LATELY_TURNOVERS 0.5

struct ghost *ghost_touch(struct history *ghosts, uint64_t key, size_t resident_count)
{
    struct ghost *ghost = history_find(ghosts, key);
    size_t limit = MIN(MAX(resident_count * GHOSTS_PER_RESIDENT, FEWEST_GHOSTS), MAX_GHOSTS);

    if (ghost) {
        history_touch(ghosts, &ghost->memory);
        return ghost;
    }
    if (history_count(ghosts) >= limit)
        history_forget(ghosts, history_oldest(ghosts));
    ghost = history_add(ghosts, key);
    ghost->key = key;
    ghost->heat = HEAT_NONE;
    return ghost;
}

bool ghost_begins_pass(struct ghost *ghost, const struct policy_access *access, double turnovers)
{
    if (ghost->streak.misses == 0)
        ghost->anchor = access->offset;
    if (access->bytes == 0 || ghost->anchor - access->offset < access->bytes)
        return true;
    if (turnovers - ghost->streak.turnovers > ANCHOR_TURNOVERS) {
        ghost->anchor = access->offset;
        ghost->streak = (struct streak){turnovers, 1};
        ghost->bid = 0;
    }
    return false;
}

static bool covers_most(uint64_t parts, uint64_t asked)
{
    return 2 * __builtin_popcountll(parts & asked) > __builtin_popcountll(asked);
}

enum repetition ghost_note_range(struct ghost *ghost, const struct policy_access *access,
                                 double turnovers)
{
    uint64_t first = howmany(access->offset, PART_BYTES);
    uint64_t count = howmany(access->offset + access->bytes, PART_BYTES) - first;
    uint64_t asked = count ? UINT64_MAX >> (64 - count) << first : 0;
    struct missed_parts *missed = &ghost->parts;

    if (turnovers - missed->lately_since > LATELY_TURNOVERS)
        *missed = (struct missed_parts){.ever = missed->ever, .lately_since = turnovers};
    bool is_old = covers_most(missed->ever, asked);
    missed->is_in_demand |= access->joins || covers_most(missed->lately, asked);
    missed->ever |= asked;
    missed->lately |= asked;
    missed->lately_count++;
    return missed->is_in_demand ? RANGE_IN_DEMAND : is_old ? RANGE_OLD : RANGE_NEW;
}

uint64_t ghost_missed_bytes(const struct ghost *ghost)
{
    return (uint64_t)__builtin_popcountll(ghost->parts.ever) * PART_BYTES;
}

bool ghosts_save_more(struct history *ghosts, struct buffer *image)
{
    for (size_t count = 0; count < GHOSTS_PER_STEP; count++) {
        const struct ghost *ghost = history_take_next(ghosts);

        if (!ghost)
            return false;
        image_add_number(image, ghost->key);
        image_add_real(image, ghost->heat.log_count);
        image_add_real(image, ghost->heat.time);
    }
    return true;
}

void ghosts_load(struct history *ghosts, struct cursor *image, size_t resident_count)
{
    while (image->left > 0) {
        uint64_t key = image_take_number(image);
        double log_count = image_take_real(image), time = image_take_real(image);
        const struct ghost *known = history_find(ghosts, key);

        if (!image->overrun && (!known || known->heat.time < time))
            ghost_touch(ghosts, key, resident_count)->heat = (struct heat){log_count, time};
    }
}
