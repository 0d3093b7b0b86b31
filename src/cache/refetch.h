/* A client may have a fixed file fetched again, in case the stored copy is bad. Some clients say
 * no-cache by habit, so each file has only a small allowance. Any thread may call. */
#pragma once

#include <stdbool.h>

struct refetches;

struct refetches *refetches_create(void);
void refetches_destroy(struct refetches *refetches);

/* Takes one from the key's allowance, or returns false if none is left. */
bool refetches_take(struct refetches *refetches, const char *key);
