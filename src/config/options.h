#pragma once

#include "base/option.h"

/* Every key of lfcd.conf(5), each of which is also a flag. The settings are a struct config. */
extern const struct option_table lfcd_options;

/* Whether the option's values are addresses on which lfcd listens. */
bool options_is_listener(const struct option_spec *spec);
