/* How the report opens and closes: the answer, and what it rests on. */
#include <string.h>
#include <time.h>

#include "base/clock.h"
#include "sim/generate/generate.h"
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

static void describe_period(struct page *page, const struct study *study)
{
    const struct trace *trace = study->trace;
    double days = (double)(trace->last_us - trace->first_us) / MICROSECONDS / SECONDS_PER_DAY;

    if (days >= 7)
        page_paragraph(page, "The logs cover %.1f days, so the saving is %s a day.", days,
                       BYTES_TEXT(run_saved_bytes(&study->choice) / days));
    else
        page_paragraph(page,
                       "The logs cover less than a week. The simulated cache starts empty, so over "
                       "a longer time expect it to save a larger share and to need more room.");
}

static void point_to_advice(struct page *page, const struct study *study)
{
    if (study->sharing.advice_count > 0)
        page_paragraph(page,
                       "Some files came from several locations. The rules under \"Repeated bytes\" "
                       "could save up to %s more.",
                       BYTES_TEXT(study->sharing.advised_bytes));
}

static bool is_synthetic(const struct census *census)
{
    return census->location_count > 0 &&
           strncmp(census_url(census, 0), SYNTHETIC_PREFIX, strlen(SYNTHETIC_PREFIX)) == 0;
}

void answer_section(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice;
    double saved = run_saved_bytes(choice), most = run_saved_bytes(&study->unbounded);

    if (is_synthetic(study->census))
        page_paragraph(page, "This trace is synthetic: it was made by lfcsim generate, and says "
                             "nothing about any real network.");
    if (choice->requests == 0) {
        page_paragraph(page,
                       "Nothing: the logs hold no download of a file of %s or more that a cache "
                       "could read.",
                       BYTES_TEXT(choice->workload.min_size));
        return;
    }
    if (saved <= 0) {
        page_paragraph(page,
                       "Nothing, on these logs: of %s in large files, too little was fetched twice "
                       "from one URL for the caches that were tried. Longer logs may show more.",
                       BYTES_TEXT(choice->bytes));
        point_to_advice(page, study);
        return;
    }

    bool enough = saved >= STUDY_ENOUGH * most;
    const struct quantity_text texts[] = {
        quantity_format(saved, CHART_BYTES),
        quantity_format(share_of(saved, choice->bytes), CHART_RATIO),
        quantity_format((double)choice->cache_bytes, CHART_BYTES)};
    const struct headline headlines[] = {
        {texts[0].text, "could be saved"},
        {texts[1].text, "of the bytes in large files"},
        {texts[2].text, enough ? "of cache; more gains little" : "of cache, the most tried"},
        {choice->policy->name, "is the policy to pick"},
    };
    page_headlines(page, headlines, ARRAY_LENGTH(headlines));
    page_paragraph(page,
                   "From %s to %s UTC, clients downloaded %s in files of %s or more. With this "
                   "cache, only %s of that would have crossed the uplink: a saving of %s of all "
                   "the traffic in the logs. A cache of unlimited size would have saved %s (%s of "
                   "the bytes in large files), and come to hold %s.",
                   time_format(study->trace->first_us, "%F %R").text,
                   time_format(study->trace->last_us, "%F %R").text, BYTES_TEXT(choice->bytes),
                   BYTES_TEXT(choice->workload.min_size), BYTES_TEXT(choice->origin_bytes),
                   SHARE_TEXT(saved, census_all_bytes(study->census)), BYTES_TEXT(most),
                   SHARE_TEXT(most, choice->bytes), BYTES_TEXT(study->distinct_bytes));
    describe_period(page, study);
    point_to_advice(page, study);
    page_paragraph(page, "To set this cache up, put these lines in lfcd.conf:");
    show_configuration(page, choice, NULL);
    show_savings(page, study);
}

void method_section(struct page *page, const struct study *study)
{
    const struct totals_record *totals = &study->census->totals;
    struct buffer paths = {0};

    for (size_t i = 0; i < study->path_count; i++)
        buffer_printf(&paths, "%s%s", i ? ", " : "", study->paths[i]);
    page_paragraph(page, "lfcsim %s read %s. Successful downloads: %s. Clients: %s. Bad lines: %s.",
                   PACKAGE_VERSION, buffer_text(&paths), COUNT_TEXT(study->trace->request_count),
                   COUNT_TEXT(study->trace->client_count), COUNT_TEXT(study->trace->bad_lines));
    buffer_free(&paths);
    if (study->sharing.ruled_locations > 0)
        page_paragraph(page,
                       "lfcd's rules apply to %s of the URLs. Their shared keys are followed here, "
                       "and a file that meets its rule's own min-size counts as large.",
                       COUNT_TEXT(study->sharing.ruled_locations));
    if (totals->dropped_packets > 0 || totals->shed_flows > 0)
        page_paragraph(page,
                       "The capture missed some traffic. Packets dropped: %s. Connections given "
                       "up: %s.",
                       COUNT_TEXT(totals->dropped_packets), COUNT_TEXT(totals->shed_flows));
    page_paragraph(page,
                   "The downloads were replayed through lfcd's own policy code, from an empty "
                   "cache. As in lfcd, a range costs the %s blocks that it touches, and a file is "
                   "fetched once from each of its URLs but stored once. Every reply is taken to be "
                   "cacheable unless the log says otherwise. The size chosen is the least that "
                   "gives %.0f%% of the saving of an unlimited cache, and the policy is lfcd's "
                   "default unless another saves a point more.",
                   BYTES_TEXT(STUDY_BLOCK_BYTES), 100 * STUDY_ENOUGH);
    page_paragraph(page, "The figures of size classes, policies and bandwidth follow Whitehead, "
                         "Lung, Tapela and Sivarajah, \"Experiments of Large File Caching and "
                         "Comparisons of Caching Algorithms\".");
}
