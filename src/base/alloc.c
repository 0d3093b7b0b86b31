#include "base/alloc.h"

#include <stdarg.h>
#include <stdint.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>

#include "base/message.h"

enum { HUGE_PAGE_BYTES = 2 << 20 };

static void *checked(void *memory)
{
    if (!memory) {
        message("out of memory");
        abort();
    }
    return memory;
}

void *xmalloc(size_t bytes)
{
    return checked(malloc(MAX(bytes, 1)));
}

void *xcalloc(size_t count, size_t item_bytes)
{
    return checked(calloc(MAX(count, 1), item_bytes));
}

void *xcalloc_table(size_t count, size_t item_bytes)
{
    char *table = xcalloc(count, item_bytes);
    size_t bytes = count * item_bytes, lead = -(uintptr_t)table % HUGE_PAGE_BYTES;

    if (bytes >= lead + HUGE_PAGE_BYTES)
        madvise(table + lead, (bytes - lead) / HUGE_PAGE_BYTES * HUGE_PAGE_BYTES, MADV_HUGEPAGE);
    return table;
}

void *xreallocarray(void *items, size_t count, size_t item_bytes)
{
    return checked(reallocarray(items, MAX(count, 1), item_bytes));
}

void *xmemdup(const void *data, size_t bytes)
{
    void *copy = xmalloc(bytes);

    return bytes ? memcpy(copy, data, bytes) : copy;
}

char *xstrdup(const char *text)
{
    return checked(strdup(text));
}

char *xstrndup(const char *text, size_t length)
{
    return checked(strndup(text, length));
}

char *xasprintf(const char *format, ...)
{
    char *text;
    va_list arguments;

    va_start(arguments, format);
    int length = vasprintf(&text, format, arguments);
    va_end(arguments);
    return checked(length < 0 ? NULL : text);
}

void *xgrow(void *items, size_t *capacity, size_t needed, size_t item_bytes)
{
    if (items && needed <= *capacity)
        return items;
    *capacity = MAX(MAX(needed, 2 * *capacity), 4);
    return xreallocarray(items, *capacity, item_bytes);
}
