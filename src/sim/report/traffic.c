/* Downloads by the size of their files. */
#include "sim/report/sections.h"

static const struct {
    const char *label;
    uint64_t least_bytes;
} classes[] = {
    {"under 0.5", 0},         {"0.5 to 1", KiB(512)},   {"1 to 5", MiB(1)},
    {"5 to 10", MiB(5)},      {"10 to 50", MiB(10)},    {"50 to 100", MiB(50)},
    {"100 to 500", MiB(100)}, {"500 and up", MiB(500)},
};

enum { CLASSES = ARRAY_LENGTH(classes) };

static void show_classes(struct page *page, const struct study *study)
{
    struct workload everything = {.trace = study->replay.workload.trace};
    struct cursor *cursor = cursor_open(&everything);
    double transfers[CLASSES] = {0}, bytes[CLASSES] = {0};
    const char *labels[CLASSES];

    for (const struct request *request; (request = cursor_next(cursor));) {
        size_t index = CLASSES - 1;

        while (request->size < classes[index].least_bytes)
            index--;
        transfers[index] += !request->continues;
        bytes[index] += (double)request->bytes;
    }
    cursor_close(cursor);
    for (size_t i = 0; i < CLASSES; i++)
        labels[i] = classes[i].label;

    struct series series = {.name = "Downloads", .values = transfers};
    struct chart chart = {.name = "downloads-by-size",
                          .title = "Downloads by file size",
                          .x_title = "File size (MiB)",
                          .y_title = "Downloads",
                          .style = CHART_BARS,
                          .labels = labels,
                          .label_count = CLASSES,
                          .series = &series,
                          .series_count = 1};
    page_figure(page, &chart);
    series = (struct series){.name = "Bytes", .values = bytes};
    chart.name = "bytes-by-size";
    chart.title = "Bytes by file size";
    chart.y_title = "Bytes downloaded";
    chart.unit = CHART_BYTES;
    page_figure(page, &chart);
}

void sizes_section(struct page *page, const struct study *study)
{
    const struct totals_record *totals = &study->profile->totals;

    if (study->replay.workload.trace->request_count == 0)
        return;
    show_classes(page, study);
    if (totals->small_transfers > 0)
        page_paragraph(page,
                       "These two figures leave out %s transfers under %s, which the capture only "
                       "summed.",
                       COUNT_TEXT(totals->small_transfers), BYTES_TEXT(totals->min_size));
}
