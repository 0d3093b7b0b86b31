/* The pieces of a workload's files that nodes keep and exchange, numbered from 0. */
#pragma once

#include "sim/trace.h"

#define UNITS_LIMIT 100000000

/* Read-only once built, so threads may share it. */
struct units {
    uint64_t count;
    uint64_t chunk_bytes;
    uint64_t *first;  /* by file, with one more at the end */
    uint64_t *starts; /* by unit, where it begins in its file; NULL if chunks tell that */
};

/* Splits the files into chunks, and fails if that makes more than UNITS_LIMIT. Without a chunk size
 * a file is one unit, but for cuts at the 64 KiB boundaries around each range that is asked for. */
int units_build(struct units *units, const struct workload *workload, uint64_t chunk_bytes,
                struct error *err);
void units_free(struct units *units);

/* The unit that holds a byte of a file. */
uint64_t units_find(const struct units *units, uint32_t file, uint64_t offset);

struct piece {
    uint64_t start, end;
};

/* Which bytes of the request's file one of that file's units holds. */
struct piece units_piece(const struct units *units, const struct request *request, uint64_t unit);
