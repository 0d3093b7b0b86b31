/* Creates the cache directories while lfcd is still root. */
#pragma once

#include "base/privilege.h"
#include "config/config.h"

/* New ones go to `owner`, unless that is NULL. Those that are there will keep lfcd's own files, and
 * a disk that is absent is left for the store to report. */
int directories_create(const struct config *config, const struct account *owner, struct error *err);
