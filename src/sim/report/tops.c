/* The files and hosts that account for the most bytes. */
#include "sim/report/ranking.h"
#include "sim/report/sections.h"

static struct ranking rank(const struct tally *tallies, size_t count)
{
    struct ranking ranking = {0};

    for (uint32_t i = 0; i < count; i++)
        ranking_offer(&ranking, i, tallies[i].bytes);
    return ranking;
}

static void add_results(struct page *page, const struct tally *tally, uint64_t all_bytes)
{
    page_cell_quantity(page, (double)tally->downloads, CHART_COUNT);
    page_cell_quantity(page, (double)tally->bytes, CHART_BYTES);
    page_cell_quantity(page, tally_saved_bytes(tally), CHART_BYTES);
    page_cell_share(page, (double)tally->bytes, all_bytes);
}

static void add_sum(struct page *page, const char *name, bool has_size, const struct tally *tally,
                    uint64_t all_bytes)
{
    page_cell(page, name);
    if (has_size)
        page_cell(page, "");
    add_results(page, tally, all_bytes);
}

/* Ends with the rest and the total, which is the page's saving. */
static void tabulate(struct page *page, const struct study *study, const struct ranking *ranking,
                     bool of_files)
{
    const struct run *choice = &study->choice;
    uint64_t rounding = choice->left_out.origin_bytes - choice->left_out.bytes;
    struct tally all = {choice->requests, choice->bytes, choice->origin_bytes + rounding},
                 rest = all;

    page_table(page, of_files ? "File|Size|Downloads|Bytes|Saved|Share"
                              : "Host or service|Downloads|Bytes|Saved|Share");
    for (size_t i = 0; i < ranking->count; i++) {
        uint32_t subject = ranking->places[i].subject;
        const struct tally *tally =
            &(of_files ? study->detail.files : study->detail.sources)[subject];

        page_cell_name(page, of_files ? profile_url(study->profile, subject)
                                      : profile_source_name(study->profile, subject));
        if (of_files)
            page_cell_quantity(page, (double)choice->workload.trace->sizes[subject], CHART_BYTES);
        add_results(page, tally, all.bytes);
        rest = (struct tally){rest.downloads - tally->downloads, rest.bytes - tally->bytes,
                              rest.origin_bytes - tally->origin_bytes};
    }
    if (rest.bytes || rest.origin_bytes)
        add_sum(page, "All others", of_files, &rest, all.bytes);
    page_table_foot(page);
    add_sum(page, "Together", of_files, &all, all.bytes);
    page_table_end(page);
}

void tops_section(struct page *page, const struct study *study)
{
    struct ranking files = rank(study->detail.files, study->choice.workload.trace->file_count);
    struct ranking sources = rank(study->detail.sources, study->profile->source_count);

    page_paragraph(page, "The large files that took the most bytes, and what the cache would have "
                         "saved of them:");
    tabulate(page, study, &files, true);
    if (sources.count == 1 && !*profile_source_name(study->profile, sources.places->subject))
        return;
    page_paragraph(page, "The same by host. Hosts that a rule joins appear as its service.");
    tabulate(page, study, &sources, false);
}
