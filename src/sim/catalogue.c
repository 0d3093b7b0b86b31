#include "sim/catalogue.h"

#include <string.h>

#include "base/alloc.h"
#include "base/random.h"
#include "base/table.h"

/* How much the headers that a log counts in a file's size may vary between downloads. */
enum { HEADER_SLACK_BYTES = 512 };

struct version {
    uint64_t policy_key;
    uint64_t content;    /* a hash of the digest, or 0 */
    uint64_t likeness;   /* stands in for `content` between keys, or 0 */
    uint32_t validator;  /* a hash, or 0 */
    uint32_t first : 31; /* the first location that this one replaces, plus 1; or 0 */
    uint32_t size_known : 1;
};

/* The index holds each cache key with each size, and with this one for its latest location. */
#define ANY_SIZE UINT64_MAX

static uint64_t key_of(uint64_t name, uint64_t size)
{
    return name ^ random_next(&(struct random){size});
}

static struct version version_of(const struct log_entry *download)
{
    const char *validator = download->validator;

    return (struct version){
        .content = download->has_digest ? table_hash(download->digest, LOG_DIGEST_BYTES) | 1 : 0,
        .validator = validator ? (uint32_t)table_hash(validator, strlen(validator)) | 1 : 0,
    };
}

static uint32_t add_location(struct catalogue *catalogue, uint64_t size)
{
    uint32_t location = catalogue->count++;

    catalogue->sizes = xgrow(catalogue->sizes, &catalogue->sizes_capacity, catalogue->count,
                             sizeof *catalogue->sizes);
    catalogue->sizes[location] = size;
    return location;
}

/* Plain locations get a version only once a later location needs one. */
static void extend_versions(struct catalogue *catalogue)
{
    catalogue->versions = xgrow(catalogue->versions, &catalogue->versions_capacity,
                                (size_t)catalogue->count + 1, sizeof *catalogue->versions);
    for (; catalogue->version_count < catalogue->count; catalogue->version_count++)
        catalogue->versions[catalogue->version_count] =
            (struct version){.policy_key = catalogue->version_count + 1U, .size_known = true};
    catalogue->versions[catalogue->count] = (struct version){0};
}

static bool may_be(const struct catalogue *catalogue, uint32_t location, struct version seen)
{
    if (location == UNNUMBERED)
        return false;

    const struct version *known = &catalogue->versions[location];
    if (known->content && seen.content)
        return known->content == seen.content;
    return !known->validator || !seen.validator || known->validator == seen.validator;
}

static uint32_t find_about(const struct catalogue *catalogue, uint64_t name, uint64_t size)
{
    uint64_t bucket = size / HEADER_SLACK_BYTES;

    for (uint64_t near = bucket - (bucket > 0); near <= bucket + 1; near++) {
        uint32_t location = numbering_get(&catalogue->index, key_of(~name, near));

        if (location != UNNUMBERED && catalogue->sizes[location] + HEADER_SLACK_BYTES >= size &&
            catalogue->sizes[location] <= size + HEADER_SLACK_BYTES)
            return location;
    }
    return UNNUMBERED;
}

/* Puts a version aside, and finds one of the same name and size that was put aside before. Logs are
 * read one after another, so a version that has given way may well be met again. */
static uint32_t swap_version(struct catalogue *catalogue, uint64_t key, uint32_t location,
                             struct version seen)
{
    const struct version *known = &catalogue->versions[location];
    uint32_t earlier = UNNUMBERED;

    if (known->content)
        numbering_set(&catalogue->index, key_of(key, known->content), location);
    if (known->validator)
        numbering_set(&catalogue->index, key_of(key, known->validator), location);
    if (seen.content)
        earlier = numbering_get(&catalogue->index, key_of(key, seen.content));
    if (earlier == UNNUMBERED && seen.validator)
        earlier = numbering_get(&catalogue->index, key_of(key, seen.validator));
    return may_be(catalogue, earlier, seen) ? earlier : UNNUMBERED;
}

static uint32_t locate_sized(struct catalogue *catalogue, uint64_t name, uint64_t size, bool about,
                             struct version seen)
{
    uint64_t key = about ? key_of(~name, size / HEADER_SLACK_BYTES) : key_of(name, size);
    uint32_t location =
        about ? find_about(catalogue, name, size) : numbering_get(&catalogue->index, key);

    if (may_be(catalogue, location, seen))
        return location;
    if (location != UNNUMBERED)
        location = swap_version(catalogue, key, location, seen);
    if (location == UNNUMBERED) {
        location = numbering_get(&catalogue->index, key_of(name, ANY_SIZE));
        if (!may_be(catalogue, location, seen) || catalogue->versions[location].size_known ||
            catalogue->sizes[location] > size)
            location = add_location(catalogue, size);
    }
    catalogue->sizes[location] = size;
    catalogue->versions[location].size_known = true;
    numbering_set(&catalogue->index, key, location);
    numbering_set(&catalogue->index, key_of(name, ANY_SIZE), location);
    return location;
}

/* A part of a file of unknown size, which is at least `reach` bytes long. */
static uint32_t locate_part(struct catalogue *catalogue, uint64_t name, uint64_t reach,
                            struct version seen)
{
    uint32_t location = numbering_get(&catalogue->index, key_of(name, ANY_SIZE));

    if (!may_be(catalogue, location, seen) ||
        (catalogue->versions[location].size_known && catalogue->sizes[location] < reach)) {
        location = add_location(catalogue, reach);
        numbering_set(&catalogue->index, key_of(name, ANY_SIZE), location);
    }
    catalogue->sizes[location] = MAX(catalogue->sizes[location], reach);
    return location;
}

struct plain_file catalogue_expect(const struct catalogue *catalogue, uint64_t key, uint64_t size)
{
    struct plain_file file = {key_of(key, size), size};

    numbering_expect(&catalogue->index, file.key);
    return file;
}

uint32_t catalogue_locate_plain(struct catalogue *catalogue, struct plain_file file)
{
    uint32_t location = numbering_get(&catalogue->index, file.key);

    if (location == UNNUMBERED) {
        location = add_location(catalogue, file.size);
        numbering_set(&catalogue->index, file.key, location);
    }
    return location;
}

static bool is_labelled(const struct version *version)
{
    return version->content || version->validator;
}

/* To the policy, a version that replaces another is the same file. */
static void note_new(struct catalogue *catalogue, uint64_t key, uint32_t earlier, uint32_t location)
{
    struct version *versions = catalogue->versions;

    catalogue->version_count = catalogue->count;
    versions[location].policy_key = key;
    if (earlier == UNNUMBERED)
        return;
    if (is_labelled(&versions[earlier]) && is_labelled(&versions[location]))
        versions[location].first =
            (versions[earlier].first ? versions[earlier].first : earlier + 1) & INT32_MAX;
    else
        versions[location].policy_key = key_of(key, location);
}

uint32_t catalogue_locate(struct catalogue *catalogue, uint64_t key,
                          const struct log_entry *download)
{
    extend_versions(catalogue);

    uint32_t latest = numbering_get(&catalogue->index, key_of(key, ANY_SIZE));
    uint32_t count = catalogue->count;
    bool about = download->extent == LOG_ABOUT_WHOLE;
    uint64_t size = about || download->extent == LOG_WHOLE ? download->bytes : download->size;
    struct version seen = version_of(download);
    uint32_t location = size ? locate_sized(catalogue, key, size, about, seen)
                             : locate_part(catalogue, key, log_entry_reach(download), seen);
    struct version *known = &catalogue->versions[location];

    if (seen.content)
        known->content = seen.content;
    if (seen.validator)
        known->validator = seen.validator;
    if (location == count)
        note_new(catalogue, key, latest, location);
    return location;
}

void catalogue_set_likeness(struct catalogue *catalogue, uint32_t location, uint64_t likeness)
{
    catalogue->versions[location].likeness = likeness;
}

uint32_t *catalogue_first_versions(const struct catalogue *catalogue)
{
    uint32_t *firsts = NULL;

    for (uint32_t location = 0; location < catalogue->version_count; location++) {
        if (!catalogue->versions[location].first)
            continue;
        if (!firsts)
            firsts = numbering_identity(catalogue->count);
        firsts[location] = catalogue->versions[location].first - 1U;
    }
    return firsts;
}

uint32_t *catalogue_match_contents(const struct catalogue *catalogue)
{
    struct numbering firsts = {0};
    uint32_t *alike = NULL;

    for (uint32_t location = 0; location < catalogue->version_count; location++) {
        const struct version *version = &catalogue->versions[location];
        uint64_t content = version->content ? version->content : version->likeness;

        if (!content || !version->size_known)
            continue;

        uint64_t key = key_of(content, catalogue->sizes[location]);
        uint32_t first = numbering_get(&firsts, key);
        if (first == UNNUMBERED) {
            numbering_set(&firsts, key, location);
            continue;
        }
        if (!alike)
            alike = numbering_identity(catalogue->count);
        alike[location] = first;
    }
    numbering_free(&firsts);
    return alike;
}

uint64_t *catalogue_policy_keys(const struct catalogue *catalogue)
{
    if (catalogue->version_count == 0)
        return NULL;

    uint64_t *keys = xcalloc_table(catalogue->count, sizeof *keys);
    for (uint32_t i = 0; i < catalogue->count; i++)
        keys[i] = i < catalogue->version_count ? catalogue->versions[i].policy_key : i + 1U;
    return keys;
}

uint64_t *catalogue_close(struct catalogue *catalogue)
{
    free(catalogue->versions);
    numbering_free(&catalogue->index);

    uint64_t *sizes = xcalloc_table(catalogue->count, sizeof *sizes);
    if (catalogue->count > 0)
        memcpy(sizes, catalogue->sizes, catalogue->count * sizeof *sizes);
    free(catalogue->sizes);
    return sizes;
}
