/* A rule is drafted, loaded like any other, and applied to the URL at which each location was first
 * seen. It is kept if an unlimited cache then fetches less of the files that it covers. */
#include "sim/further.h"

#include <string.h>

#include "base/alloc.h"
#include "base/table.h"
#include "http/path.h"
#include "rules/advice.h"
#include "rules/ruling.h"

enum { MAX_SERVICES = 64, MAX_SERVICE_HOSTS = 500, LONGEST_LABEL = 40 };

#define NO_DRAFT UINT32_MAX

struct draft {
    char *name, *text;
    int64_t gain_bytes;
    bool is_withdrawn;
};

struct drafts {
    const struct workload *workload;
    const struct profile *profile;
    struct draft *items;
    size_t count, capacity;
    uint32_t *by_location; /* the draft that applies, or NO_DRAFT */
    int sign;              /* of the saving in the run under way */
};

static void add_draft(struct drafts *drafts, char *name, char *text)
{
    drafts->items =
        xgrow(drafts->items, &drafts->capacity, drafts->count + 1, sizeof *drafts->items);
    drafts->items[drafts->count++] = (struct draft){.name = name, .text = text};
}

static bool parse_url_of(const struct profile *profile, uint32_t location, struct url *url)
{
    const char *text = profile_url(profile, location);

    return strstr(text, "://") && url_parse(text, url, &(struct error){0}) == 0;
}

static void draft_from_hashes(struct drafts *drafts, const struct rules *rules)
{
    const struct profile *profile = drafts->profile;
    struct advisor *advisor = advisor_create(SIZE_MAX);
    size_t count;

    for (uint32_t location = 0; location < profile->location_count; location++) {
        uint64_t size = drafts->workload->trace->sizes[location];
        /* A small file can count against a rule, but lfcd would not save it. */
        bool is_large = size >= drafts->workload->min_size;
        struct url url;

        if (profile->locations[location].uncacheable || profile->locations[location].is_shared ||
            !parse_url_of(profile, location, &url))
            continue;
        advisor_note(advisor, &url, size, is_large ? profile_digest(profile, location) : NULL);
        url_free(&url);
    }

    struct advice *advice = advisor_advise(advisor, rules, &count);
    for (size_t i = 0; i < count; i++)
        add_draft(drafts, xstrdup(advice[i].name), xstrdup(advice[i].text));
    advice_free(advice, count);
    advisor_free(advisor);
}

/* A log's text must not become a rule's syntax. */
static bool is_plain_host(const char *host)
{
    struct url url;
    bool is_plain = *host != '.' &&
                    !host[strspn(host, "abcdefghijklmnopqrstuvwxyz0123456789-_.:")] &&
                    url_compose(URL_HTTP, host, "/", &url, &(struct error){0}) == 0;

    if (is_plain)
        url_free(&url);
    return is_plain;
}

static void draft_from_service(struct drafts *drafts, const struct profile_service *service)
{
    const char *label = profile_text(drafts->profile, service->label);
    const char *host = service->hosts.data, *end = host + service->hosts.length;
    struct buffer hosts = {0};

    for (size_t count = 0; host < end && count < MAX_SERVICE_HOSTS;
         host += strlen(host) + 1, count++)
        if (is_plain_host(host))
            buffer_printf(&hosts, "hosts = %s\n", host);
    if (hosts.length && path_is_plain_name(label) && strlen(label) <= LONGEST_LABEL)
        add_draft(drafts, xasprintf("as-lancache-%s", label),
                  xasprintf("# As lancache does: a path names one unchanging file on all of these "
                            "hosts.\n[rule as-lancache-%s]\nlabel = %s\n%scontent = fixed\n"
                            "query = drop\netag = ignore\nmin-size = 0\nforce-store = yes\n",
                            label, label, hosts.data));
    buffer_free(&hosts);
}

static uint32_t find_draft(const struct drafts *drafts, const struct rule *rule)
{
    for (uint32_t i = 0; rule && i < drafts->count; i++)
        if (strcmp(drafts->items[i].name, rule->name) == 0)
            return i;
    return NO_DRAFT;
}

/* Where no log gave a size, the trace has only the least that it can be. */
static bool may_be_one(const struct trace *trace, const struct profile *profile, uint32_t a,
                       uint32_t b)
{
    const uint8_t *digest_a = profile_digest(profile, a), *digest_b = profile_digest(profile, b);
    uint32_t smaller = trace->sizes[a] < trace->sizes[b] ? a : b;

    if (digest_a && digest_b && memcmp(digest_a, digest_b, LOG_DIGEST_BYTES) != 0)
        return false;
    return trace->sizes[a] == trace->sizes[b] || !profile->locations[smaller].has_size;
}

static void join(struct trace *trace, const struct profile *profile, struct numbering *firsts,
                 const char *key, uint32_t location)
{
    uint64_t hash = table_hash(key, strlen(key));
    uint32_t first = numbering_get(firsts, hash);

    if (first != UNNUMBERED && may_be_one(trace, profile, first, location)) {
        trace->joined[location] = first;
        trace->sizes[first] = MAX(trace->sizes[first], trace->sizes[location]);
    } else {
        numbering_set(firsts, hash, location);
    }
}

static void copy_trace(struct further_rules *further, const struct workload *workload)
{
    const struct trace *original = workload->trace;
    struct trace *trace = &further->trace;

    *trace = *original;
    trace->joined = numbering_identity(trace->file_count);
    trace->sizes = xmemdup(original->sizes, trace->file_count * sizeof *trace->sizes);
    trace->min_sizes = xcalloc(trace->file_count, sizeof *trace->min_sizes);
    for (uint32_t i = 0; i < trace->file_count; i++)
        trace->min_sizes[i] = original->min_sizes ? original->min_sizes[i] : MIN_SIZE_USUAL;
    further->workload = *workload;
    further->workload.trace = trace;
}

static bool apply_drafts(struct further_rules *further, struct drafts *drafts)
{
    struct numbering firsts = {0};

    for (size_t i = 0; i < drafts->count; i++)
        if (!drafts->items[i].is_withdrawn)
            buffer_printf(&further->text, "%s%s", further->text.length ? "\n" : "",
                          drafts->items[i].text);
    if (!further->text.length)
        return false;

    struct rules *rules = rules_load_text("further rules", further->text.data, &(struct error){0});
    if (!rules)
        return false;
    copy_trace(further, drafts->workload);
    for (uint32_t location = 0; location < further->trace.file_count; location++) {
        struct url url;
        char *key;

        drafts->by_location[location] = NO_DRAFT;
        if (location >= drafts->profile->location_count ||
            !parse_url_of(drafts->profile, location, &url))
            continue;

        const struct rule *rule = rules_match(rules, &url, &key);
        drafts->by_location[location] = find_draft(drafts, rule);
        if (drafts->by_location[location] != NO_DRAFT) {
            further->trace.min_sizes[location] = ruled_min_file_bytes(rule, MIN_SIZE_USUAL);
            join(&further->trace, drafts->profile, &firsts, key, location);
        }
        free(key);
        url_free(&url);
    }
    numbering_free(&firsts);
    rules_free(rules);
    return true;
}

static void credit(void *context, const struct request *request, uint64_t origin_bytes)
{
    struct drafts *drafts = context;
    uint32_t draft = drafts->by_location[request->location];

    if (draft != NO_DRAFT)
        drafts->items[draft].gain_bytes +=
            drafts->sign * ((int64_t)request->bytes - (int64_t)origin_bytes);
}

static void measure(struct drafts *drafts, const struct workload *workload, int sign)
{
    struct run run = run_unlimited(workload);

    drafts->sign = sign;
    run.served = credit;
    run.context = drafts;
    run_simulate(&run);
}

/* Returns whether it found any. */
static bool withdraw_drafts_without_gain(struct drafts *drafts)
{
    bool has_found = false;

    for (struct draft *draft = drafts->items; draft < drafts->items + drafts->count; draft++) {
        draft->is_withdrawn = draft->gain_bytes <= 0;
        has_found |= draft->is_withdrawn;
    }
    return has_found;
}

void further_rules_find(struct further_rules *further, const struct workload *workload,
                        const struct profile *profile, const struct rules *rules)
{
    struct drafts drafts = {.workload = workload, .profile = profile};

    *further = (struct further_rules){0};
    if (profile->has_digests && workload->trace->by_content)
        draft_from_hashes(&drafts, rules);
    for (size_t i = 0; i < MIN(profile->service_count, MAX_SERVICES); i++)
        draft_from_service(&drafts, &profile->services[i]);
    if (drafts.count == 0)
        return;

    drafts.by_location = xcalloc(workload->trace->file_count, sizeof *drafts.by_location);
    if (apply_drafts(further, &drafts)) {
        measure(&drafts, &further->workload, +1);
        measure(&drafts, workload, -1);
    }
    if (withdraw_drafts_without_gain(&drafts)) {
        further_rules_free(further);
        apply_drafts(further, &drafts);
    }
    for (size_t i = 0; i < drafts.count; i++) {
        free(drafts.items[i].name);
        free(drafts.items[i].text);
    }
    free(drafts.items);
    free(drafts.by_location);
}

void further_rules_free(struct further_rules *further)
{
    buffer_free(&further->text);
    free(further->trace.joined);
    free(further->trace.sizes);
    free(further->trace.min_sizes);
    *further = (struct further_rules){0};
}
