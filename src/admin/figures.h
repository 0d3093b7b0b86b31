/* Every number that lfcd reports about itself, under one name for lfcctl, /metrics and the page. */
#pragma once

#include "base/buffer.h"
#include "peer/node/node.h"
#include "proxy/server.h"

struct figure {
    const char *name, *help;
    bool is_gauge; /* otherwise it counts from lfcd's start, and only rises */
    uint64_t value;
};

enum { MAX_FIGURES = COUNTER_COUNT + NODE_FIGURE_COUNT + 24 };

struct figures {
    const char *policy;
    struct figure items[MAX_FIGURES]; /* the first are in the order of enum counter */
    size_t count;
    struct counters counters;
};

void figures_take(struct figures *figures, struct server *server);

/* Adds the members of "lfcctl --json status" to an open object. */
void figures_write_status(const struct figures *figures, const struct server *server,
                          struct buffer *out);

/* Prometheus's text format. */
void figures_write_metrics(const struct figures *figures, const struct server *server,
                           struct buffer *out);
