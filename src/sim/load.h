/* Reads logs into a trace, as the lfcd of a configuration would see their requests. */
#pragma once

#include "base/option.h"
#include "config/config.h"
#include "log/timestamp.h"
#include "sim/profile.h"

struct loading {
    const struct option_list *logs; /* of char * */
    const struct config *config;
    enum date_order date_order;
    struct profile *profile; /* optional */
    double progress_share;   /* how much of the progress bar the reading takes */
};

/* Tells the user about bad lines and empty logs. Fails if all of the logs are empty. */
struct trace *trace_load(const struct loading *loading, struct error *err);
