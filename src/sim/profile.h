/* What the logs tell besides their requests: names, and the traffic that is not a download. Starts
 * zeroed. */
#pragma once

#include "base/buffer.h"
#include "log/entry.h"
#include "rules/rules.h"
#include "sim/numbering.h"
#include "sim/trace.h"

/* A host, or a service whose rule lets several hosts stand for one another. */
struct profile_source {
    size_t name;
    uint64_t small_bytes; /* that filestats summed and did not log */
    uint64_t encrypted_bytes;
};

struct profile_location {
    size_t url;    /* the first that it was seen at; 0 for a plain name that is not kept */
    size_t digest; /* 0 if unknown */
    uint32_t source;
    bool uncacheable;
    bool is_shared; /* a rule gives it a key that several hosts have */
    bool has_size;  /* a log has stated it */
};

/* What lancache files under one label. */
struct profile_service {
    size_t label;
    struct buffer hosts; /* each ended by a NUL */
};

struct profile {
    bool keeps_plain_names;        /* also those that are not URLs */
    uint64_t bytes[LOG_OTHER + 1]; /* by kind of entry, but for downloads */
    struct totals_record totals;   /* the sum of filestats'; `min_size` is the largest */
    bool has_digests, has_unplaced;
    uint32_t ruled_locations;

    struct profile_location *locations;
    struct profile_source *sources;
    struct profile_service *services;
    size_t location_count, source_count, service_count;
    size_t location_capacity, source_capacity, service_capacity;
    struct numbering source_numbers, service_numbers, service_hosts;
    struct buffer texts; /* where `url`, `digest`, `name` and `label` are offsets */
};

/* `rule` is the one that applies to it, or NULL. */
void profile_add_download(struct profile *profile, const struct log_entry *download,
                          const struct request *request, const struct rule *rule);
void profile_add_other(struct profile *profile, const struct log_entry *entry);
void profile_free(struct profile *profile);

static inline const char *profile_text(const struct profile *profile, size_t offset)
{
    return buffer_text(&profile->texts) + offset;
}

static inline const char *profile_url(const struct profile *profile, uint32_t location)
{
    return profile_text(profile, profile->locations[location].url);
}

/* NULL if the logs give none. */
static inline const uint8_t *profile_digest(const struct profile *profile, uint32_t location)
{
    size_t offset = profile->locations[location].digest;

    return offset ? (const uint8_t *)profile_text(profile, offset) : NULL;
}

/* "" for the files that a log names without a host. */
static inline const char *profile_source_name(const struct profile *profile, uint32_t source)
{
    return profile_text(profile, profile->sources[source].name);
}
