/* The files and hosts that account for the most bytes. */
#include <string.h>

#include "base/alloc.h"
#include "sim/report/sections.h"

enum { TOP_ROWS = 10, LONGEST_NAME = 200 };

struct tally {
    uint32_t subject; /* a file or a host */
    uint64_t downloads, bytes, origin_bytes;
};

struct tallies {
    const struct census *census;
    struct tally *files, *hosts;
};

static void count(struct tally *tallies, uint32_t subject, uint64_t bytes, uint64_t origin_bytes)
{
    tallies[subject].subject = subject;
    tallies[subject].downloads++;
    tallies[subject].bytes += bytes;
    tallies[subject].origin_bytes += origin_bytes;
}

static void served(void *context, const struct request *request, uint64_t origin_bytes)
{
    const struct tallies *tallies = context;

    /* What `static` fetches at midnight is not this file's doing. */
    origin_bytes = MIN(origin_bytes, request->bytes);
    count(tallies->files, request->file, request->bytes, origin_bytes);
    count(tallies->hosts, tallies->census->locations[request->location].host, request->bytes,
          origin_bytes);
}

static int by_falling_bytes(const void *left, const void *right)
{
    const struct tally *a = left, *b = right;

    return a->bytes != b->bytes ? COMPARE(b->bytes, a->bytes) : COMPARE(a->subject, b->subject);
}

/* Sorts, and returns how many to show. */
static size_t rank(struct tally *tallies, size_t tally_count)
{
    size_t shown = 0;

    qsort(tallies, tally_count, sizeof *tallies, by_falling_bytes);
    while (shown < MIN(tally_count, TOP_ROWS) && tallies[shown].bytes > 0)
        shown++;
    return shown;
}

static void add_name(struct page *page, const char *name)
{
    char *cut = xasprintf("%.*s%s", LONGEST_NAME, *name ? name : "(not named in the log)",
                          strlen(name) > LONGEST_NAME ? "…" : "");

    page_cell(page, cut);
    free(cut);
}

static void add_results(struct page *page, const struct tally *tally, uint64_t all_bytes)
{
    page_cell_quantity(page, (double)tally->downloads, CHART_COUNT);
    page_cell_quantity(page, (double)tally->bytes, CHART_BYTES);
    page_cell_quantity(page, (double)(tally->bytes - tally->origin_bytes), CHART_BYTES);
    page_cell_share(page, (double)tally->bytes, all_bytes);
}

static void show_files(struct page *page, const struct study *study, struct tally *files)
{
    size_t shown = rank(files, study->trace->file_count);

    page_paragraph(page, "The large files that took the most bytes, and what the cache would have "
                         "saved of them:");
    page_table(page, "File|Size|Downloads|Bytes|Saved|Share of large files");
    for (size_t i = 0; i < shown; i++) {
        add_name(page, census_url(study->census, files[i].subject));
        page_cell_quantity(page, (double)study->trace->sizes[files[i].subject], CHART_BYTES);
        add_results(page, &files[i], study->choice.bytes);
    }
    page_table_end(page);
}

static void show_hosts(struct page *page, const struct study *study, struct tally *hosts)
{
    size_t shown = rank(hosts, study->census->host_count);

    if (shown == 1 && !*census_host_name(study->census, hosts->subject))
        return;
    page_paragraph(page, "The hosts that sent the most bytes in large files:");
    page_table(page, "Host|Downloads|Bytes|Saved|Share of large files");
    for (size_t i = 0; i < shown; i++) {
        add_name(page, census_host_name(study->census, hosts[i].subject));
        add_results(page, &hosts[i], study->choice.bytes);
    }
    page_table_end(page);
}

void tops_section(struct page *page, const struct study *study)
{
    struct tallies tallies = {
        .census = study->census,
        .files = xcalloc(study->trace->file_count, sizeof *tallies.files),
        .hosts = xcalloc(study->census->host_count, sizeof *tallies.hosts),
    };
    struct run run = study_chosen_cache(study);

    run.served = served;
    run.context = &tallies;
    run_simulate(&run);
    show_files(page, study, tallies.files);
    show_hosts(page, study, tallies.hosts);
    free(tallies.files);
    free(tallies.hosts);
}

static void show_missed_hosts(struct page *page, const struct census *census, bool encrypted,
                              const char *introduction)
{
    struct tally *hosts = xcalloc(census->host_count + 1, sizeof *hosts);

    for (uint32_t i = 0; i < census->host_count; i++)
        if (strcmp(census_host_name(census, i), "*") != 0) /* the sum of the hosts not listed */
            count(hosts, i,
                  encrypted ? census->hosts[i].encrypted_bytes : census->hosts[i].small_bytes, 0);

    size_t shown = rank(hosts, census->host_count);
    if (shown > 0) {
        page_paragraph(page, "%s", introduction);
        page_table(page, "Host|Bytes|Share of all traffic");
        for (size_t i = 0; i < shown; i++) {
            add_name(page, census_host_name(census, hosts[i].subject));
            page_cell_quantity(page, (double)hosts[i].bytes, CHART_BYTES);
            page_cell_share(page, (double)hosts[i].bytes, census_all_bytes(census));
        }
        page_table_end(page);
    }
    free(hosts);
}

void out_of_reach_section(struct page *page, const struct study *study)
{
    show_missed_hosts(page, study->census, true,
                      "These hosts sent the most encrypted bytes. Where you control the clients, a "
                      "mirror route in lfcd.conf lets lfcd cache such a host.");
    show_missed_hosts(page, study->census, false,
                      "These sent the most in transfers too small for the capture to log. If one "
                      "delivers large files in chunks, a rule with \"min-size = 0\" caches them; "
                      "capture with a lower --min-size to see what that would save.");
}
