/* From all the traffic in the logs to the saving, in three tables that each add up; and what
 * further rules would add to that. Every share is of all the traffic. */
#include "sim/report/sections.h"

static uint64_t traffic_of(const struct study *study)
{
    return study->replay.workload.trace->traffic_bytes;
}

static void add_row(struct page *page, const struct study *study, const char *name, double bytes)
{
    page_row_of_bytes(page, name, bytes, traffic_of(study));
}

static void add_row_if_any(struct page *page, const struct study *study, const char *name,
                           uint64_t bytes)
{
    if (bytes > 0)
        add_row(page, study, name, (double)bytes);
}

static void add_total(struct page *page, const struct study *study, const char *name, double bytes)
{
    page_table_foot(page);
    add_row(page, study, name, bytes);
    page_table_end(page);
}

bool fetches_only_blocks(const struct study *study)
{
    return !study->choice.policy->needs_day && study->replay.config->group_size == 1;
}

static void show_kinds(struct page *page, const struct study *study)
{
    const struct profile *profile = study->profile;

    page_paragraph(page,
                   "A cache works on downloads of large files: those of %s or more, and those "
                   "that a rule lets in. %s",
                   BYTES_TEXT(study->choice.workload.min_size),
                   profile->bytes[LOG_ENCRYPTED]
                       ? "It decrypts nothing."
                       : "It decrypts nothing, and these logs do not show how much is encrypted.");
    page_table(page, "Kind of traffic|Bytes|Share of all");
    add_row(page, study, "Downloads of large files", (double)study->choice.bytes);
    add_row(page, study, "Small files and transfers",
            (double)(study->choice.left_out.bytes + profile->totals.small_bytes));
    add_row(page, study, "Encrypted (HTTPS, QUIC, tunnels)", (double)profile->bytes[LOG_ENCRYPTED]);
    add_row_if_any(page, study, "BitTorrent and other protocols", profile->bytes[LOG_FOREIGN]);
    add_row_if_any(page, study, "Uploads, errors and redirects", profile->bytes[LOG_OTHER]);
    add_total(page, study, "All the traffic", (double)traffic_of(study));
}

/* What an unlimited cache would serve if it knew each file under all of its URLs. */
static uint64_t repeated_bytes(const struct study *study)
{
    struct trace trace = *study->replay.workload.trace;
    struct run run = run_unlimited(&study->replay.workload);

    if (!trace.by_content)
        return 0;
    trace.joined = trace.by_content;
    trace.by_content = trace.first_versions = NULL;
    run.workload.trace = &trace;
    run_simulate(&run);
    return run.hit_bytes;
}

static void show_large_files(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice;
    uint64_t cacheable = choice->bytes - choice->uncacheable_bytes;
    uint64_t by_key = MAX(study->unlimited.hit_bytes, choice->hit_bytes);
    uint64_t by_rule = study->further_unlimited.hit_bytes, by_content = repeated_bytes(study);
    uint64_t repeated = MIN(MAX(by_key, MAX(by_rule, by_content)), cacheable);

    page_paragraph(
        page, "Of those, it can serve only what is downloaded again.%s",
        study->profile->has_digests
            ? ""
            : " These logs have no content hashes, which those of filestats have, so a file is "
              "recognised under another URL only by a rule, or by its path and size.");
    page_table(page, "Downloads of large files|Bytes|Share of all");
    add_row(page, study, "Served from the cache", (double)choice->hit_bytes);
    add_row_if_any(page, study, "Repeated, but no longer in the cache", by_key - choice->hit_bytes);
    add_row_if_any(page, study, "Repeated under a different URL", repeated - by_key);
    add_row_if_any(page, study, "Not cacheable", choice->uncacheable_bytes);
    add_row(page, study,
            study->profile->has_unplaced ? "Downloaded for the first time, or a range that the "
                                           "log does not place"
                                         : "Downloaded for the first time",
            (double)(cacheable - repeated));
    add_total(page, study, "All large files", (double)choice->bytes);
}

static void show_saving(struct page *page, const struct study *study)
{
    const struct run *choice = &study->choice;
    double extra = (double)choice->hit_bytes - run_saved_bytes(choice);

    if (extra == 0) {
        page_paragraph(page, "It fetches nothing unasked here, so what it serves is the saving.");
        return;
    }
    page_paragraph(page, "It also fetches some bytes that no client asked for.");
    page_table(page, "The saving|Bytes|Share of all");
    add_row(page, study, "Served from the cache", (double)choice->hit_bytes);
    add_row(page, study,
            fetches_only_blocks(study) ? "Fetched to round ranges to blocks"
                                       : "Fetched ahead, or to round ranges to blocks",
            -extra);
    add_total(page, study, "Saved", run_saved_bytes(choice));
}

void accounts_section(struct page *page, const struct study *study)
{
    show_kinds(page, study);
    if (study->choice.requests == 0)
        return;
    show_large_files(page, study);
    show_saving(page, study);
}

void further_section(struct page *page, const struct study *study)
{
    double as_is = run_saved_bytes(&study->choice), with = run_saved_bytes(&study->further_choice);

    if (!study->further.text.length)
        return;
    page_paragraph(
        page,
        "The logs show files that lfcd, as configured, would not know to be the same, or "
        "would not store. The rules below change that. With a cache of %s:",
        BYTES_TEXT(study->further_choice.cache_bytes));
    page_table(page, "Saved|Bytes|Share of all");
    add_row(page, study, "As configured", as_is);
    add_row(page, study, "Added by the rules", with - as_is);
    add_total(page, study, "With these further rules", with);
    page_paragraph(
        page, "A rule lets any of its hosts answer for the others, so keep only hosts that you "
              "trust. Save the rules in a file, and add \"rules = FILE\" to lfcd.conf. A figure in "
              "a rule's comment is for a cache of unlimited size.");
    page_code(page, study->further.text.data);
}
