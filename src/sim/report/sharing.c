#include "sim/report/sharing.h"

#include <string.h>

#include "base/alloc.h"
#include "base/table.h"

/* Above the size of any file. */
#define NEVER_STORED (LOG_LARGEST_BYTES * 4)

static uint32_t *each_by_itself(uint32_t count)
{
    uint32_t *numbers = xcalloc((size_t)count + 1, sizeof *numbers);

    for (uint32_t i = 0; i < count; i++)
        numbers[i] = i;
    return numbers;
}

static uint32_t first_alike(uint32_t *aliases, uint32_t location)
{
    for (; aliases[location] != location; location = aliases[location])
        aliases[location] = aliases[aliases[location]];
    return location;
}

/* Two locations are one file if their contents are equal, or their keys, or through a third. */
static uint32_t *join_files(const struct trace *trace, const uint32_t *keys)
{
    uint32_t *aliases = trace->by_content
                            ? xmemdup(trace->by_content, trace->file_count * sizeof *aliases)
                            : each_by_itself(trace->file_count);

    for (uint32_t location = 0; location < trace->file_count; location++) {
        uint32_t a = first_alike(aliases, location), b = first_alike(aliases, keys[location]);

        aliases[MAX(a, b)] = MIN(a, b);
    }
    for (uint32_t location = 0; location < trace->file_count; location++)
        aliases[location] = first_alike(aliases, location);
    return aliases;
}

static void apply_min_size(struct sharing *sharing, uint32_t count, uint32_t location,
                           const struct rule *rule)
{
    if (rule->min_file_bytes == RULE_MIN_SIZE_UNSET && rule->content != CONTENT_NEVER)
        return;
    if (!sharing->min_sizes) {
        sharing->min_sizes = xcalloc(count, sizeof *sharing->min_sizes);
        for (uint32_t i = 0; i < count; i++)
            sharing->min_sizes[i] = MIN_SIZE_USUAL;
    }
    sharing->min_sizes[location] =
        rule->content == CONTENT_NEVER ? NEVER_STORED : rule->min_file_bytes;
}

/* The first location that had this key for a file that may be the same. */
static uint32_t number_key(struct numbering *firsts, const char *key, const struct trace *trace,
                           const struct census *census, uint32_t location)
{
    uint64_t hash = table_hash(key, strlen(key)) + trace->sizes[location] * 0x9e3779b97f4a7c15U;
    uint32_t first = numbering_get(firsts, hash);

    if (first != UNNUMBERED) {
        const uint8_t *known = census_digest(census, first),
                      *seen = census_digest(census, location);

        if (!known || !seen || memcmp(known, seen, LOG_DIGEST_BYTES) == 0)
            return first;
    }
    numbering_set(firsts, hash, location);
    return location;
}

struct sharing sharing_work_out(const struct trace *trace, const struct census *census,
                                const struct rules *rules, uint64_t min_size)
{
    struct sharing sharing = {.keys = each_by_itself(trace->file_count)};
    struct advisor *advisor = advisor_create(SIZE_MAX);
    struct numbering firsts = {0};

    for (uint32_t location = 0; location < trace->file_count; location++) {
        struct error ignored;
        struct url url;
        char *key;

        if (url_parse(census_url(census, location), &url, &ignored) < 0)
            continue;

        const struct rule *rule = rules_match(rules, &url, &key);
        if (rule) {
            sharing.ruled_locations++;
            sharing.keys[location] = number_key(&firsts, key, trace, census, location);
            apply_min_size(&sharing, trace->file_count, location, rule);
        }
        if (trace->by_content && !census->locations[location].uncacheable &&
            !(rule && rules_match(rules, &url, NULL))) {
            uint64_t size = trace->sizes[location];

            /* A small file can count against a rule, but lfcd would not save it. */
            advisor_note(advisor, &url, size,
                         size >= min_size ? census_digest(census, location) : NULL);
        }
        free(key);
        url_free(&url);
    }
    if (trace->by_content || sharing.ruled_locations > 0) {
        sharing.aliases = join_files(trace, sharing.keys);
    } else {
        free(sharing.keys);
        sharing.keys = NULL;
    }
    sharing.advice = advisor_advise(advisor, rules, &sharing.advice_count);
    for (size_t i = 0; i < sharing.advice_count; i++)
        sharing.advised_bytes += sharing.advice[i].saved_bytes;
    advisor_free(advisor);
    numbering_free(&firsts);
    return sharing;
}

void sharing_free(struct sharing *sharing)
{
    free(sharing->keys);
    free(sharing->aliases);
    free(sharing->min_sizes);
    advice_free(sharing->advice, sharing->advice_count);
}
