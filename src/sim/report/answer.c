/* How the report opens and closes: the answer, and what it rests on. */
#include <string.h>
#include <time.h>

#include "sim/generate/generate.h"
#include "sim/report/confidence.h"
#include "sim/report/sections.h"

struct quantity_text time_format(int64_t time_us, const char *format)
{
    struct quantity_text result = {0};
    time_t seconds = time_us / MICROSECONDS;
    struct tm parts;

    if (gmtime_r(&seconds, &parts))
        strftime(result.text, sizeof result.text, format, &parts);
    return result;
}

static void add_size_line(struct buffer *out, const char *key, uint64_t bytes)
{
    static const char *const suffixes[] = {"", "K", "M", "G", "T"};
    size_t power = 0;

    for (; bytes > 0 && bytes % 1024 == 0 && power + 1 < ARRAY_LENGTH(suffixes); power++)
        bytes /= 1024;
    buffer_printf(out, "%s = %ju%s\n", key, (uintmax_t)bytes, suffixes[power]);
}

void show_configuration(struct page *page, const struct run *choice, const char *placement)
{
    struct buffer lines = {0};

    add_size_line(&lines, "cache-size", choice->cache_bytes);
    buffer_printf(&lines, "policy = %s\n", choice->policy->name);
    if (choice->policy->needs_threshold)
        add_size_line(&lines, "threshold", choice->threshold_bytes);
    add_size_line(&lines, "min-size", choice->workload.min_size);
    if (placement)
        buffer_printf(&lines, "placement = %s\n", placement);
    page_code(page, lines.data);
    buffer_free(&lines);
}

static bool is_synthetic(const struct profile *profile)
{
    return profile->location_count > 0 &&
           strncmp(profile_url(profile, 0), SYNTHETIC_PREFIX, strlen(SYNTHETIC_PREFIX)) == 0;
}

static struct headline disk_headline(const struct study *study, const char *size)
{
    if (study->is_as_configured)
        return (struct headline){size, "of disk, as configured"};
    if (confidence_of(study) == CONFIDENCE_NONE ||
        (confidence_of(study) == CONFIDENCE_LOW && run_saved_bytes(&study->choice) <= 0))
        return (struct headline){"Unknown", "how much disk to buy"};
    if (run_saved_bytes(&study->choice) <= 0)
        return (struct headline){"No disk", "is worth buying, on these logs"};
    if (!study_is_enough(study, &study->choice))
        return (struct headline){size, "of disk, the most tried"};
    return (struct headline){size, confidence_of(study) == CONFIDENCE_LOW ? "of disk at the least"
                                                                          : "of disk to buy"};
}

static void show_headlines(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice;
    bool costs = run_saved_bytes(choice) < 0;
    const struct quantity_text texts[] = {
        quantity_format(run_saved_bytes(choice), CHART_BYTES),
        quantity_format(run_saved_share(choice), CHART_RATIO),
        quantity_format((double)choice->cache_bytes, CHART_BYTES)};
    const struct headline headlines[] = {
        {texts[0].text, costs ? "saved: the cache would add traffic" : "could be saved"},
        {texts[1].text, "of all the traffic in the logs"},
        disk_headline(study, texts[2].text),
        confidence_headline(confidence_of(study)),
    };

    page_headlines(page, headlines, ARRAY_LENGTH(headlines));
}

static void state_saving(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice;
    const struct trace *trace = choice->workload.trace;
    double saved = run_saved_bytes(choice);

    if (saved > 0)
        page_paragraph(page,
                       "From %s to %s UTC, the logs record %s. With %s, the uplink would have "
                       "carried %s: a saving of %s of all the traffic.",
                       time_format(trace->first_us, "%F %R").text,
                       time_format(trace->last_us, "%F %R").text, BYTES_TEXT(trace->traffic_bytes),
                       study->is_as_configured ? "lfcd as configured" : "a cache",
                       BYTES_TEXT((double)trace->traffic_bytes - saved),
                       SHARE_TEXT(saved, trace->traffic_bytes));
    else if (saved < 0 && fetches_only_blocks(study))
        page_paragraph(page,
                       "On these logs, rounding to blocks costs more than the cache saves. Clients "
                       "asked for small ranges, and lfcd fetches whole blocks of %s: that adds %s, "
                       "while only %s is served from the cache. The extra bytes pay off only when "
                       "more clients want the same files.",
                       BYTES_TEXT(choice->workload.block_bytes),
                       BYTES_TEXT((double)choice->hit_bytes - saved),
                       BYTES_TEXT(choice->hit_bytes));
    else if (saved < 0)
        page_paragraph(page,
                       "On these logs, what the cache fetches unasked costs more than it saves.");
    else
        page_paragraph(page,
                       "Nothing, on these logs: of %s in large files, too little was fetched twice "
                       "under one cache key for a cache of %s.",
                       BYTES_TEXT(choice->bytes), BYTES_TEXT(choice->cache_bytes));
}

/* Of a configured cache, only if following it would change the saving or halve the disk. */
static void recommend(struct page *page, const struct study *study)
{
    const struct run *advice = &study->advice, *choice = &study->choice;
    double gain = run_saved_share(advice) - run_saved_share(choice);

    if (!study->is_as_configured) {
        page_paragraph(page, "%sTo set this cache up, put these lines in lfcd.conf:",
                       study_is_enough(study, advice) ? "More disk would gain little. " : "");
    } else if (gain >= 0.01 || advice->cache_bytes <= choice->cache_bytes / 2) {
        page_paragraph(page, "These lines would change the saving by %+.1f points, on %s of disk:",
                       100 * gain, BYTES_TEXT(advice->cache_bytes));
    } else {
        page_paragraph(page, "The configured size and policy suit these logs.");
        return;
    }
    show_configuration(page, advice, NULL);
}

void answer_section(struct page *page, const struct study *study)
{
    if (is_synthetic(study->profile))
        page_paragraph(page, "This trace is synthetic: it was made by lfcsim generate, and says "
                             "nothing about any real network.");
    show_headlines(page, study);
    if (study->choice.requests == 0) {
        page_paragraph(page,
                       "Nothing: the logs hold no download of a file of %s or more that a cache "
                       "could read.",
                       BYTES_TEXT(study->choice.workload.min_size));
    } else {
        state_saving(page, study);
        confidence_explain(page, study);
    }
    if (study->further.text.length)
        page_paragraph(page, "Further rules would save more; they have a section of their own.");
    if (confidence_of(study) > CONFIDENCE_NONE && run_saved_bytes(&study->advice) > 0) {
        recommend(page, study);
        show_savings(page, study);
    }
}

static void name_sources(struct page *page, const struct study *study)
{
    const struct trace *trace = study->replay.workload.trace;
    const char *config = study->replay.config->file;
    struct buffer paths = {0};

    for (size_t i = 0; i < study->logs->count; i++)
        buffer_printf(&paths, "%s%s", i ? ", " : "", ((char **)study->logs->items)[i]);
    page_paragraph(page,
                   "lfcsim %s read %s, and simulated lfcd with %s. Successful downloads: %s. "
                   "Clients: %s. Bad lines: %s.",
                   PACKAGE_VERSION, buffer_text(&paths), config ? config : "its defaults",
                   COUNT_TEXT(trace->download_count), COUNT_TEXT(trace->client_count),
                   COUNT_TEXT(trace->bad_lines));
    buffer_free(&paths);
}

void method_section(struct page *page, const struct study *study)
{
    const struct profile *profile = study->profile;

    name_sources(page, study);
    if (profile->ruled_locations > 0)
        page_paragraph(
            page,
            "lfcd's rules apply to %s of the files. Their shared keys are followed here, "
            "and a file that meets its rule's own min-size counts as large.",
            COUNT_TEXT(profile->ruled_locations));
    if (profile->totals.dropped_packets > 0 || profile->totals.shed_flows > 0)
        page_paragraph(page,
                       "The capture missed some traffic. Packets dropped: %s. Connections given "
                       "up: %s.",
                       COUNT_TEXT(profile->totals.dropped_packets),
                       COUNT_TEXT(profile->totals.shed_flows));
    page_paragraph(page,
                   "The downloads were replayed through lfcd's own rules and policies, from an "
                   "empty cache. As in lfcd, a range costs the %s blocks that it touches, and a "
                   "file is fetched once under each of its cache keys but stored once. Every reply "
                   "is taken to be cacheable unless the log says otherwise. The size recommended "
                   "is the least that gives %.0f%% of the saving of an unlimited cache, and the "
                   "policy is lfcd's own unless another saves a point more.",
                   BYTES_TEXT(study->choice.workload.block_bytes), 100 * STUDY_ENOUGH);
    if (!study->sample.is_whole)
        page_paragraph(page,
                       "The saving and the disk come from all of the logs. The comparisons of "
                       "policies, min-size, nodes and groups may rest on a sample of up to %s "
                       "downloads, after Waldspurger and others, \"Efficient MRC Construction with "
                       "SHARDS\".",
                       COUNT_TEXT(study->sample.trace.download_count));
    page_paragraph(page, "The figures of size classes, policies and bandwidth follow Whitehead, "
                         "Lung, Tapela and Sivarajah, \"Experiments of Large File Caching and "
                         "Comparisons of Caching Algorithms\".");
}
