/* The default, which aims at the byte hit ratio. It evicts the coldest file (see heat.h), remembers
 * the heat of files that it does not hold, and refuses a newcomer that is colder than the files it
 * would displace. The tuner sets the half-life; as that only changes how fast `now` advances,
 * nothing is ever ranked again. */
#include "policies/eviction/ghosts.h"
#include "policies/eviction/image.h"
#include "policies/eviction/ranked.h"
#include "policies/eviction/segments.h"
#include "policies/eviction/tuner.h"

enum {
    IMAGE_VERSION = 1,
    /* A standing is a rank in steps, plus a fraction that tells how much of the rank is count. */
    STEPS_PER_RANK = 1 << 20,
    LOG_COUNT_LIMIT = 32,
};

struct auto_policy {
    struct ranked_policy ranked;
    struct tuner tuner;
    struct history ghosts;
    size_t resident_count;
    double turnovers;
    double now; /* in half-lives */
    double bid; /* the rank with which the file that last missed competes for room */
};

struct warmth {
    struct usage usage;
    struct heat heat;
};

POLICY_ENTRY_STATE(warmth_of, struct warmth)

static struct auto_policy *self_of(struct policy *policy)
{
    return container_of(policy, struct auto_policy, ranked.policy);
}

static void init(struct policy *policy)
{
    struct auto_policy *self = self_of(policy);

    tuner_init(&self->tuner);
    history_init(&self->ghosts, sizeof(struct ghost));
    self->now = 2 * LOG_COUNT_LIMIT; /* keeps standings above 0 */
}

static void destroy(struct policy *policy)
{
    tuner_free(&self_of(policy)->tuner);
    history_free(&self_of(policy)->ghosts);
    ranked_destroy(policy);
}

static double rank(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    return heat_rank(warmth_of(entry)->heat);
}

static struct sighting sighting_of(const struct auto_policy *self, uint64_t key, uint64_t size,
                                   double share, enum portion portion)
{
    return (struct sighting){
        key, size, share, self->turnovers, self->ranked.policy.settings.capacity_bytes, portion};
}

/* Lets the time of one request pass. A file that could never fit displaces nothing, and takes
 * none. */
static void note_request(struct auto_policy *self, uint64_t key, uint64_t size, double share,
                         enum portion portion)
{
    uint64_t capacity = self->ranked.policy.settings.capacity_bytes;

    if (size == 0 || size > capacity)
        return;

    double turnovers = share * (double)size / (double)capacity;

    self->turnovers += turnovers;
    self->now += turnovers / tuner_choice(&self->tuner)->half_life;

    struct sighting sighting = sighting_of(self, key, size, share, portion);

    tuner_note_request(&self->tuner, &sighting);
}

static struct ghost *ghost_of(struct auto_policy *self, uint64_t key)
{
    return ghost_touch(&self->ghosts, key, self->resident_count);
}

/* The rank with which a further range of a pass competes for room. */
static double bid_of_pass(const struct auto_policy *self, const struct ghost *ghost)
{
    return MAX(ghost->bid, heat_bid(HEAT_NONE, self->now, tuner_choice(&self->tuner)));
}

/* note_request(), for a request that concerns the file's ghost too. Returns its bid. */
static double note_with_ghost(struct auto_policy *self, uint64_t key, uint64_t size, double share,
                              const struct policy_access *access)
{
    struct ghost *ghost = ghost_of(self, key);
    struct heat before = ghost->heat;
    double start = self->turnovers;
    bool is_new_pass = ghost_begins_pass(ghost, access, start);

    note_request(self, key, size, share,
                 access->bytes == 0 ? WHOLE_FILE
                 : is_new_pass      ? FIRST_RANGE
                                    : FURTHER_RANGE);
    ghost->heat = heat_add(before, self->now, is_new_pass);
    if (is_new_pass)
        ghost->bid = streak_extend(&ghost->streak, start, self->turnovers) || access->joins
                         ? INFINITY
                         : heat_bid(before, self->now, tuner_choice(&self->tuner));
    return bid_of_pass(self, ghost);
}

static void miss(struct policy *policy, uint64_t key, uint64_t size,
                 const struct policy_access *access)
{
    struct auto_policy *self = self_of(policy);

    self->bid = note_with_ghost(self, key, size, 1, access);
}

/* How much of a request for all the stored bytes this is. */
static double share_of(const struct policy_entry *entry, const struct policy_access *access)
{
    bool is_part = access->bytes > 0 && access->bytes < entry->size;

    return is_part ? (double)access->bytes / (double)entry->size : 1;
}

static bool wins_room(const struct auto_policy *self, const struct demand *demand, double bid)
{
    uint64_t bytes = demand->missing_bytes;

    bytes -= MIN(bytes, guesses_excess_bytes(&self->ranked.policy));
    return heat_displaces(&self->ranked.idle, bid, MIN(bytes, self->ranked.unprotected_idle_bytes));
}

/* A download that was let in may finish. A further range must earn its room. Stored or refused, it
 * leaves the file no hotter for having been asked in pieces, but an earlier pass counts.
 * The entry is held, so its rank may change. */
static bool accepts_growth(struct auto_policy *self, const struct demand *demand)
{
    const struct policy_entry *entry = demand->entry;
    uint64_t asked = demand->access->bytes;

    if (asked == 0 || asked >= demand->size || entry->speculative || entry->demoted)
        return true;

    const struct ghost *ghost = ghost_of(self, entry->key);
    struct heat *heat = &warmth_of(entry)->heat;
    struct heat spread = heat_spread(*heat, entry->size, demand->extra_bytes);
    struct sighting sighting = sighting_of(self, entry->key, demand->size, 0, FURTHER_RANGE);

    if (!wins_room(self, demand, MAX(heat_rank(spread), bid_of_pass(self, ghost)))) {
        double count = exp2(heat->log_count) - share_of(entry, demand->access);

        heat->log_count = MAX(log2(MAX(count, 1)), MIN(heat->log_count, ghost->heat.log_count));
        return false;
    }
    heat->log_count = MAX(spread.log_count, MIN(ghost->heat.log_count, 1));
    tuner_note_growth(&self->tuner, &sighting);
    return true;
}

/* Above the coldest, or else the segments of a range that is in demand would evict each other. */
static struct heat lift(const struct auto_policy *self, struct heat heat)
{
    if (self->ranked.idle.count)
        heat.log_count = MAX(heat.log_count, self->ranked.idle.items[0].rank - heat.time + 1);
    return heat;
}

/* A request for bytes that a segment lacks, whether or not it has others. They have a past only if
 * they have missed before. A segment's count is the mean of its bytes' counts. */
static bool accepts_segment(struct auto_policy *self, const struct demand *demand)
{
    const struct policy_entry *entry = demand->entry;
    struct ghost *ghost = ghost_of(self, entry->key);
    enum repetition repetition = ghost_note_range(ghost, demand->access, self->turnovers);
    uint64_t size = MAX(demand->size, ghost_missed_bytes(ghost));

    note_request(self, entry->key, size, (double)demand->extra_bytes / (double)size,
                 ghost->parts.lately_count > 1 ? FURTHER_RANGE : FIRST_RANGE);

    struct heat past = repetition == RANGE_NEW ? HEAT_NONE : ghost->heat;
    struct heat heat = heat_add(past, self->now, 1);
    double bid = heat_bid(past, self->now, tuner_choice(&self->tuner));

    if (repetition == RANGE_IN_DEMAND)
        heat.log_count = MAX(heat.log_count, 1);
    if (entry->resident) {
        heat = heat_blend(warmth_of(entry)->heat, entry->size, heat, demand->extra_bytes);
        bid = MAX(bid, heat_rank(heat) - 1);
    }
    if (repetition == RANGE_IN_DEMAND) {
        heat = lift(self, heat);
    } else if (!demand->access->refill && !wins_room(self, demand, bid)) {
        ghost->heat = heat_add(ghost->heat, self->now, (double)demand->extra_bytes / SEGMENT_BYTES);
        return false;
    }
    ghost->heat = heat;
    if (entry->resident)
        warmth_of(entry)->heat = heat;
    return true;
}

static bool accepts(struct policy *policy, const struct demand *demand)
{
    struct auto_policy *self = self_of(policy);

    if (demand->entry->is_segment)
        return accepts_segment(self, demand);
    if (demand->entry->resident)
        return accepts_growth(self, demand);
    return demand->access->speculative || demand->access->refill ||
           wins_room(self, demand, self->bid);
}

static double standing(UNUSED const struct policy *policy, const struct policy_entry *entry)
{
    struct heat heat = warmth_of(entry)->heat;
    double log_count = MIN(MAX(heat.log_count, 0), LOG_COUNT_LIMIT - 1);

    return round(MAX(heat_rank(heat), 1) * STEPS_PER_RANK) + log_count / LOG_COUNT_LIMIT;
}

static struct heat heat_in(double standing)
{
    double log_count = (standing - floor(standing)) * LOG_COUNT_LIMIT;

    return (struct heat){log_count, floor(standing) / STEPS_PER_RANK - log_count};
}

static void insert(struct policy *policy, struct policy_entry *entry,
                   const struct policy_access *access, double saved)
{
    struct auto_policy *self = self_of(policy);
    struct warmth *warmth = warmth_of(entry);
    struct ghost *ghost = history_find(&self->ghosts, entry->key);

    if (entry->is_segment && ghost && ghost->heat.log_count > -INFINITY) {
        warmth->heat = ghost->heat;
    } else if (saved > 0) { /* time resumes from the latest request that was saved */
        warmth->heat = heat_in(saved);
        self->now = MAX(self->now, warmth->heat.time);
    } else {
        bool has_just_missed = ghost && ghost->heat.time == self->now;

        warmth->heat = has_just_missed ? ghost->heat : heat_add(HEAT_NONE, self->now, 1);
    }
    if (ghost && access->bytes == 0 && !entry->is_segment)
        history_forget(&self->ghosts, &ghost->memory);
    self->resident_count++;
    ranked_insert(policy, entry, access, 0);
}

static void take_out(struct policy *policy, struct policy_entry *entry)
{
    struct auto_policy *self = self_of(policy);

    ghost_of(self, entry->key)->heat = warmth_of(entry)->heat;
    self->resident_count--;
    ranked_hold(policy, entry);
}

static void hit(struct policy *policy, struct policy_entry *entry,
                const struct policy_access *access)
{
    struct auto_policy *self = self_of(policy);
    struct warmth *warmth = warmth_of(entry);
    double share = share_of(entry, access);

    if (access->bytes > 0 && !entry->is_segment)
        note_with_ghost(self, entry->key, entry->size, share, access);
    else
        note_request(self, entry->key, entry->size, share, WHOLE_FILE);
    warmth->heat = heat_add(warmth->heat, self->now, share);
    if (entry->is_segment) /* it has no row of its own, so its ghost is what is saved */
        ghost_of(self, entry->key)->heat = warmth->heat;
    ranked_hit(policy, entry, access);
}

/* The version, the time, the tuner, the ghosts. */
static bool save(struct policy *policy, struct buffer *image)
{
    struct auto_policy *self = self_of(policy);

    if (!image->length) {
        image_add_number(image, IMAGE_VERSION);
        image_add_real(image, self->now);
        tuner_save(&self->tuner, image);
        history_rewind(&self->ghosts);
    }
    return ghosts_save_more(&self->ghosts, image);
}

static void load(struct policy *policy, struct cursor *image)
{
    struct auto_policy *self = self_of(policy);

    if (image_take_number(image) != IMAGE_VERSION)
        return;
    self->now = fmax(self->now, image_take_real(image));
    tuner_load(&self->tuner, image);
    ghosts_load(&self->ghosts, image, self->resident_count);
}

const struct policy_ops auto_ops = {
    .kind = {.name = "auto",
             .help = "Keeps the most requested files, and learns how fast popularity fades.",
             .splits_files = true},
    .bytes = sizeof(struct auto_policy),
    .init = init,
    .destroy = destroy,
    .miss = miss,
    .accepts = accepts,
    .insert = insert,
    .remove = take_out,
    .hit = hit,
    .hold = ranked_hold,
    .release = ranked_release,
    .victim = ranked_victim,
    .rank = rank,
    .standing = standing,
    .save = save,
    .load = load,
};
