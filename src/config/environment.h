/* Keys from the environment, as a container is given them: LFCD_CACHE_SIZE sets cache-size. */
#pragma once

#include "base/option.h"
#include "config/findings.h"

/* The file that LFCD_CONFIG names, or NULL. */
const char *environment_config_file(void);

/* Applies the variables as one layer. An empty one counts as unset. A name that the table lacks is
 * only a warning, since other software makes such names too. */
void environment_apply(const struct option_table *table, void *settings, struct findings *findings);
