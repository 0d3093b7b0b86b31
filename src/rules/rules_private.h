/* What rules_read.c builds and rules.c consults. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "rules/location.h"
#include "rules/pattern.h"
#include "rules/rules.h"

/* A [rule] or a [group]. A group has only a name and hosts. */
struct section {
    struct rule rule;
    struct pattern *match; /* or NULL */
    struct location *locations;
    size_t location_count, location_capacity;
    struct buffer groups; /* the names of those that `hosts` mentions, each ended by NUL */
    char *place;          /* FILE:LINE */
    size_t rank;          /* the lower of two rules wins */
    bool states_label;
    struct list in_order;
    struct table_link by_name;
};

struct sections {
    struct list in_order;
    struct table by_name;
};

struct rules {
    struct sections rules, groups;
    struct table domains;
    const char **hosts;
    size_t host_count;
    uint64_t fingerprint;
};

extern const unsigned char shipped_rules[]; /* the text of etc/shipped.rules */

struct section *sections_find(const struct sections *sections, const char *name);

/* Makes the rule apply at a location, which must outlive the set's index. Rules come by rank. */
void rules_index_add(struct rules *rules, const struct section *rule,
                     const struct location *location);
void rules_index_finish(struct rules *rules);
void rules_index_free(struct rules *rules);
