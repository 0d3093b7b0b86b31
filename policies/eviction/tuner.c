/* Shadows are as large as the real cache, but count in grains. A file smaller than a grain is
 * sampled with a probability of its size in grains, and then stands for a whole one (threshold
 * sampling: Duffield, Lund and Thorup, 2005). So a shadow holds a bounded number of files, and the
 * large ones, which decide the byte hit ratio, are never left out. */
#include "policies/eviction/tuner.h"

#include "base/random.h"
#include "policies/eviction/ops.h"

enum {
    GRAINS = 2048, /* in the cache */
    SAMPLES_LIMIT = GRAINS * (TUNER_SHADOWS + 1),
    FIRST_LEADER = 3,
    SAVINGS_HALF_LIFE = 4, /* turnovers */
};

/* From all but LRU to all but LFU. */
static const struct temperament candidates[TUNER_SHADOWS] = {
    {0.02, false}, {0.5, false}, {1, false}, {2, false}, {4, false}, {8, false}, {32, true},
};

struct sample {
    struct memory memory;
    uint64_t size;                 /* the largest seen, and at least a grain */
    uint64_t true_size;            /* the largest seen */
    bool is_filled[TUNER_SHADOWS]; /* before the present pass, which otherwise finds nothing */
    struct streak streak;
    struct policy_entry entries[TUNER_SHADOWS];
};

POLICY_ENTRY_STATE(heat_of, struct heat)

void tuner_init(struct tuner *tuner)
{
    *tuner = (struct tuner){.leader = FIRST_LEADER};
    history_init(&tuner->samples, sizeof(struct sample));
}

void tuner_free(struct tuner *tuner)
{
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        heap_free(&tuner->shadows[i].residents);
    history_free(&tuner->samples);
}

const struct temperament *tuner_choice(const struct tuner *tuner)
{
    return &candidates[tuner->leader];
}

static void leave(struct shadow *shadow, struct policy_entry *entry)
{
    if (!entry->resident)
        return;
    heap_remove(&shadow->residents, entry);
    shadow->used_bytes -= entry->size;
    entry->resident = false;
}

static uint64_t missing_bytes(const struct shadow *shadow, uint64_t size, uint64_t capacity_bytes)
{
    return shadow->used_bytes - MIN(shadow->used_bytes, capacity_bytes - size);
}

/* Takes the entry in, or brings its rank and size up to date. */
static void seat(struct shadow *shadow, struct policy_entry *entry, uint64_t size,
                 uint64_t capacity_bytes)
{
    struct heap_item item = {.rank = heat_rank(*heat_of(entry)), .entry = entry};

    if (entry->resident && entry->size == size) {
        heap_update(&shadow->residents, item);
        return;
    }
    leave(shadow, entry);
    while (missing_bytes(shadow, size, capacity_bytes) > 0)
        leave(shadow, heap_lowest(&shadow->residents));
    entry->size = size;
    entry->resident = true;
    shadow->used_bytes += size;
    heap_push(&shadow->residents, item);
}

static bool is_resident_anywhere(const struct sample *sample)
{
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        if (sample->entries[i].resident)
            return true;
    return false;
}

/* Forgets the oldest sample that no shadow holds, or failing that soon, one that some do. */
static void forget_a_sample(struct tuner *tuner)
{
    struct sample *oldest = history_oldest(&tuner->samples);

    for (size_t spared = 0; spared < TUNER_SHADOWS && is_resident_anywhere(oldest); spared++) {
        history_touch(&tuner->samples, &oldest->memory);
        oldest = history_oldest(&tuner->samples);
    }
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        leave(&tuner->shadows[i], &oldest->entries[i]);
    history_forget(&tuner->samples, &oldest->memory);
}

/* NULL for a file that is not sampled. */
static struct sample *sample_of(struct tuner *tuner, const struct sighting *sighting)
{
    uint64_t grain = sighting->capacity_bytes / GRAINS + 1;
    double lot = random_fraction(&(struct random){sighting->key});

    if (lot * (double)grain >= (double)sighting->size || sighting->size > sighting->capacity_bytes)
        return NULL;

    struct sample *sample = history_find(&tuner->samples, sighting->key);

    if (sample) {
        history_touch(&tuner->samples, &sample->memory);
    } else {
        if (history_count(&tuner->samples) == SAMPLES_LIMIT)
            forget_a_sample(tuner);
        sample = history_add(&tuner->samples, sighting->key);
        for (size_t i = 0; i < TUNER_SHADOWS; i++)
            *heat_of(&sample->entries[i]) = HEAT_NONE;
    }
    sample->size = MIN(MAX(sample->size, grain), sighting->capacity_bytes);
    return sample;
}

static void elect(struct tuner *tuner, double turnovers)
{
    double fading = exp2((tuner->faded_at - turnovers) / SAVINGS_HALF_LIFE);

    tuner->faded_at = turnovers;
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        tuner->shadows[i].saved_bytes *= fading;
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        if (tuner->shadows[i].saved_bytes > tuner->shadows[tuner->leader].saved_bytes)
            tuner->leader = i;
}

void tuner_save(const struct tuner *tuner, struct buffer *image)
{
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        image_add_real(image, tuner->shadows[i].saved_bytes);
}

void tuner_load(struct tuner *tuner, struct cursor *image)
{
    for (size_t i = 0; i < TUNER_SHADOWS; i++)
        tuner->shadows[i].saved_bytes += image_take_real(image);
    elect(tuner, tuner->faded_at);
}

void tuner_note_request(struct tuner *tuner, const struct sighting *sighting)
{
    struct sample *sample = sample_of(tuner, sighting);

    if (!sample)
        return;
    sample->size = MAX(sample->size, sighting->size);

    sample->true_size = MAX(sample->true_size, sighting->size);

    double start = sighting->turnovers - sighting_turnovers(sighting), share = sighting->share;
    bool is_further = sighting->portion == FURTHER_RANGE;
    bool is_rushed = is_further ? streak_is_rush(&sample->streak, start)
                                : streak_extend(&sample->streak, start, sighting->turnovers);

    if (sighting->portion != WHOLE_FILE)
        share *= (double)sighting->size / (double)sample->true_size;
    for (size_t i = 0; i < TUNER_SHADOWS; i++) {
        struct shadow *shadow = &tuner->shadows[i];
        struct policy_entry *entry = &sample->entries[i];
        double now = sighting->turnovers / candidates[i].half_life;
        struct heat before = *heat_of(entry);

        *heat_of(entry) = heat_add(before, now, share);
        if (!is_further || !entry->resident)
            sample->is_filled[i] = entry->resident;
        if (sample->is_filled[i])
            shadow->saved_bytes += share * (double)entry->size;
        if (entry->resident || is_rushed ||
            heat_displaces(&shadow->residents, heat_bid(before, now, &candidates[i]),
                           missing_bytes(shadow, sample->size, sighting->capacity_bytes)))
            seat(shadow, entry, sample->size, sighting->capacity_bytes);
    }
    elect(tuner, sighting->turnovers);
}

void tuner_note_growth(struct tuner *tuner, const struct sighting *sighting)
{
    struct sample *sample = sample_of(tuner, sighting);

    if (!sample || sighting->size <= sample->size)
        return;

    uint64_t more_bytes = sighting->size - sample->size;

    for (size_t i = 0; i < TUNER_SHADOWS; i++) {
        struct policy_entry *entry = &sample->entries[i];

        *heat_of(entry) = heat_spread(*heat_of(entry), sample->size, more_bytes);
        if (entry->resident) {
            tuner->shadows[i].saved_bytes -= sample->is_filled[i] ? (double)more_bytes : 0;
            seat(&tuner->shadows[i], entry, sighting->size, sighting->capacity_bytes);
        }
    }
    sample->size = sighting->size;
}
