/* The lfcd that is simulated: that of a configuration file, or else one with the defaults. Flags
 * override the file, as lfcd's own do. */
#pragma once

#include "config/config.h"
#include "log/timestamp.h"
#include "policies/policy.h"

#define SIZE_NOT_GIVEN UINT64_MAX

/* What every command that reads logs takes. Start from MODEL_SETTINGS. */
struct model_settings {
    char *config_file;
    struct option_list rule_files; /* of char * */
    uint64_t min_size, threshold;
    enum date_order date_order;
};

#define MODEL_SETTINGS                                                                             \
    ((struct model_settings){.min_size = SIZE_NOT_GIVEN, .threshold = SIZE_NOT_GIVEN})

extern const struct option_type option_date_order; /* enum date_order */

/* The caller releases it with config_release(). Its `file` is NULL unless the user named one. */
struct config *model_load(const struct model_settings *settings, struct error *err);
