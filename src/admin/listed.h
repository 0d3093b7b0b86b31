/* A stored file's URL and key as "lfcctl list" shows them, with their queries masked. */
#pragma once

#include "base/buffer.h"
#include "store/store.h"

/* Adds "url" and "key" to an open object. */
void listed_write(const struct record *name, bool masks_query, struct buffer *out);

/* The key of the stored file whose URL or key is shown as `text`, or NULL if `text` is no masked
 * form of one. The caller frees it. May walk the whole store. */
char *listed_unmask(struct store *store, const char *text);
