#pragma once

#include <stddef.h>

/* Calls `job` with each index below `count`, on as many threads as the process has cores, and
 * returns when all are done. */
void parallel_for(size_t count, void (*job)(void *context, size_t index), void *context);
