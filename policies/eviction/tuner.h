/* Chooses the temperament of `auto`. Each candidate runs a shadow cache over a sample of the
 * requests, and the one that has lately saved the most bytes leads. Memory and time per request are
 * constant, whatever the size of the cache. */
#pragma once

#include "policies/eviction/heat.h"
#include "policies/eviction/history.h"
#include "policies/eviction/image.h"

enum { TUNER_SHADOWS = 7 };

struct shadow {
    struct heap residents;
    uint64_t used_bytes;
    double saved_bytes; /* fades with time */
};

struct tuner {
    struct shadow shadows[TUNER_SHADOWS];
    struct history samples;
    size_t leader;
    double faded_at; /* in turnovers */
};

enum portion { WHOLE_FILE, FIRST_RANGE /* of a pass */, FURTHER_RANGE };

/* What the real cache knows of a request. */
struct sighting {
    uint64_t key, size;
    double share;     /* of `size` that is requested */
    double turnovers; /* so far, this request included */
    uint64_t capacity_bytes;
    enum portion portion;
};

static inline double sighting_turnovers(const struct sighting *sighting)
{
    return sighting->share * (double)sighting->size / (double)sighting->capacity_bytes;
}

void tuner_init(struct tuner *tuner);
void tuner_free(struct tuner *tuner);

void tuner_note_request(struct tuner *tuner, const struct sighting *sighting);
/* The range just requested was not all there: it brings the file to sighting->size. */
void tuner_note_growth(struct tuner *tuner, const struct sighting *sighting);

/* Each candidate's savings, which keep the leader ahead until the shadows have filled again. */
void tuner_save(const struct tuner *tuner, struct buffer *image);
void tuner_load(struct tuner *tuner, struct cursor *image);

const struct temperament *tuner_choice(const struct tuner *tuner);
