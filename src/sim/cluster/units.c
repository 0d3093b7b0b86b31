#include "sim/cluster/units.h"

#include "base/alloc.h"
#include "base/search.h"
#include "base/size.h"
#include "base/table.h"
#include "policies/admission.h"
#include "sim/numbering.h"

struct cut {
    uint64_t file, offset;
};

struct cuts {
    struct cut *items;
    size_t count, capacity;
    struct numbering seen;
};

static void add_cut(struct cuts *cuts, const struct request *request, uint64_t offset)
{
    struct cut cut = {request->file, offset};
    uint64_t hash = table_hash(&cut, sizeof cut);

    if (offset == 0 || offset >= request->size || numbering_get(&cuts->seen, hash) != UNNUMBERED)
        return;
    numbering_set(&cuts->seen, hash, 0);
    cuts->items = xgrow(cuts->items, &cuts->capacity, cuts->count + 1, sizeof cut);
    cuts->items[cuts->count++] = cut;
}

static int compare_cuts(const void *left, const void *right)
{
    const struct cut *a = left, *b = right;

    return a->file != b->file ? COMPARE(a->file, b->file) : COMPARE(a->offset, b->offset);
}

static void find_cuts(struct cuts *cuts, const struct workload *workload)
{
    struct cursor *cursor = cursor_open(workload);

    for (const struct request *request; (request = cursor_next(cursor));) {
        if (request->whole || request->unplaced)
            continue;
        add_cut(cuts, request, request->offset / BLOCK_BYTES * BLOCK_BYTES);
        add_cut(cuts, request, roundup(request->offset + request->bytes, BLOCK_BYTES));
    }
    cursor_close(cursor);
    numbering_free(&cuts->seen);
    if (cuts->count > 0)
        qsort(cuts->items, cuts->count, sizeof *cuts->items, compare_cuts);
}

static void cut_at_ranges(struct units *units, const struct workload *workload)
{
    const struct trace *trace = workload->trace;
    struct cuts cuts = {0};
    size_t next = 0;

    if (trace->has_ranges)
        find_cuts(&cuts, workload);
    units->starts = xcalloc(trace->file_count + cuts.count + 1, sizeof *units->starts);
    for (uint32_t file = 0; file < trace->file_count; file++) {
        units->first[file] = units->count++;
        for (; next < cuts.count && cuts.items[next].file == file; next++)
            units->starts[units->count++] = cuts.items[next].offset;
    }
    free(cuts.items);
}

static void cut_into_chunks(struct units *units, const struct workload *workload)
{
    const struct trace *trace = workload->trace;

    for (uint32_t file = 0; file < trace->file_count && units->count <= UNITS_LIMIT; file++) {
        units->first[file] = units->count;
        if (trace->sizes[file] >= workload_min_size(workload, file))
            units->count += (MAX(trace->sizes[file], 1) - 1) / units->chunk_bytes + 1;
    }
}

int units_build(struct units *units, const struct workload *workload, uint64_t chunk_bytes,
                struct error *err)
{
    size_t file_count = workload->trace->file_count;

    *units = (struct units){.chunk_bytes = chunk_bytes,
                            .first = xcalloc(file_count + 1, sizeof *units->first)};
    if (chunk_bytes)
        cut_into_chunks(units, workload);
    else
        cut_at_ranges(units, workload);
    units->first[file_count] = units->count;
    if (!chunk_bytes || units->count <= UNITS_LIMIT)
        return 0;
    units_free(units);
    return error_set(err, "these files make more than %d chunks of %s; choose a larger --chunk",
                     UNITS_LIMIT, size_format(chunk_bytes).text);
}

void units_free(struct units *units)
{
    free(units->first);
    free(units->starts);
    *units = (struct units){0};
}

uint64_t units_find(const struct units *units, uint32_t file, uint64_t offset)
{
    uint64_t first = units->first[file], last = units->first[file + 1] - 1;

    if (!units->starts)
        return MIN(first + offset / units->chunk_bytes, last);
    return first + search_position(i, last - first, units->starts[first + i + 1] <= offset);
}

static uint64_t start_of(const struct units *units, uint32_t file, uint64_t unit)
{
    return units->starts ? units->starts[unit] : (unit - units->first[file]) * units->chunk_bytes;
}

struct piece units_piece(const struct units *units, const struct request *request, uint64_t unit)
{
    bool is_last = unit + 1 == units->first[request->file + 1];

    return (struct piece){start_of(units, request->file, unit),
                          is_last ? request->size : start_of(units, request->file, unit + 1)};
}
