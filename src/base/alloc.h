/* Allocation that cannot fail: without memory the program says so and aborts. Whoever allocates on
 * behalf of untrusted input bounds the amount first. */
#pragma once

#include <stdlib.h>

#include "base/macros.h"

#define NEVER_NULL __attribute__((returns_nonnull, warn_unused_result))

NEVER_NULL void *xmalloc(size_t bytes);
NEVER_NULL void *xcalloc(size_t count, size_t item_bytes);
NEVER_NULL void *xreallocarray(void *items, size_t count, size_t item_bytes);
NEVER_NULL void *xmemdup(const void *data, size_t bytes);
NEVER_NULL char *xstrdup(const char *text);
NEVER_NULL char *xstrndup(const char *text, size_t length);
NEVER_NULL PRINTF_LIKE(1) char *xasprintf(const char *format, ...);

/* As xcalloc(), for a large table that is read at random: in huge pages where the system has them,
 * since with small ones each access first waits for the page table. */
NEVER_NULL void *xcalloc_table(size_t count, size_t item_bytes);

/* Returns `items`, moved if need be so that it holds `needed` of them; *capacity doubles. */
NEVER_NULL void *xgrow(void *items, size_t *capacity, size_t needed, size_t item_bytes);
