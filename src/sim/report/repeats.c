/* Which bytes were downloaded again, and the rules that would catch those under other URLs. */
#include "sim/report/sections.h"

static void show_advice(struct page *page, const struct sharing *sharing)
{
    page_paragraph(
        page,
        "These locations kept serving the same files. With the rules below, lfcd would fetch each "
        "file from only one of them. A rule lets any of its hosts answer for the others, so keep "
        "only hosts that you trust. Save the rules in a file, and add \"rules = FILE\" to "
        "lfcd.conf. lfcsim report takes the same option, to show the effect.");
    for (size_t i = 0; i < sharing->advice_count; i++)
        page_code(page, sharing->advice[i].text);
}

void repeats_section(struct page *page, const struct study *study)
{
    struct run unbounded = {.workload = study->replay.workload,
                            .policy = policy_named("lru"),
                            .cache_bytes = INT64_MAX};

    unbounded.workload.keys = NULL;
    unbounded.workload.block_bytes = 0;

    struct run runs[] = {unbounded, unbounded};
    runs[0].workload.aliases = NULL;
    run_simulate_all(runs, ARRAY_LENGTH(runs));

    uint64_t all = runs[0].bytes, by_url = runs[0].hit_bytes;
    uint64_t by_content = MAX(runs[1].hit_bytes, by_url);
    page_paragraph(
        page,
        "A cache can save only what is downloaded again: here %s of the bytes in "
        "large files.%s",
        SHARE_TEXT(by_content, all),
        study->census->has_digests
            ? ""
            : " These logs have no content hashes, so a file is recognised under another "
              "URL only by a rule. The logs of filestats have them.");
    page_table(page, "Bytes in large files|Bytes|Share");
    page_row_of_bytes(page, "Repeated under the same URL", by_url, all);
    page_row_of_bytes(page, "Repeated under a different URL", by_content - by_url, all);
    page_row_of_bytes(page, "Downloaded for the first time, or not cacheable", all - by_content,
                      all);
    page_table_end(page);
    if (study->sharing.advice_count > 0)
        show_advice(page, &study->sharing);
}
