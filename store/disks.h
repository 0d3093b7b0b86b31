/* What disks.c gives to store.c. No lock. */
#pragma once

#include "store/store.h"

/* Waits for the first attempt at each, and fails as store_open() does. */
int disks_open(struct store *store, const struct store_disk disks[], size_t count,
               struct error *err);

/* Waits for the disks' last commits. False if one is stuck, and then nothing may be freed. */
bool disks_finish(struct store *store);

void disks_free(struct store *store);
