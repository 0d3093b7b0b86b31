/* How to fetch a stored file again with nothing that belongs to the client who asked for it: no
 * cookie, no credentials, and no query, which may hold a token. A recipe is text:
 *
 *   key "\n" url "\n" variant        the URL is left out where it equals the key */
#pragma once

#include "http/fields.h"
#include "http/url.h"
#include "store/store.h"

/* NULL if the file cannot be named without any of those. The caller frees it. */
char *recipe_write(const struct record *name, const char *url);

/* Fills in a request's URL and fields, which start zeroed. */
bool recipe_read(const char *recipe, struct url *url, struct fields *fields);

/* The URL alone. The caller frees it. */
char *recipe_url(const char *recipe);

/* What the store has under the recipe's name, for the caller to release; or NULL. Blocks. */
const struct record *recipe_find(const char *recipe, struct store *store);
