/* What rules_read.c builds and rules.c consults. */
#pragma once

#include "base/list.h"
#include "base/table.h"
#include "rules/location.h"
#include "rules/pattern.h"
#include "rules/rules.h"

struct locations {
    struct location *items;
    size_t count, capacity;
};

/* A [rule] or a [group]. A group has only a name, hosts and steered names. */
struct section {
    struct rule rule;
    struct pattern *match; /* or NULL */
    struct locations hosts;
    struct locations steered; /* as `steer` names them */
    struct buffer groups;     /* the names of those that `hosts` mentions, each ended by NUL */
    char *place;              /* FILE:LINE */
    size_t rank;              /* the lower of two rules wins */
    uint64_t fingerprint;     /* of what the site wrote in it, or 0 */
    bool is_shipped, states_label, states_steer;
    struct list in_order;
    struct table_link by_name;
};

struct sections {
    struct list in_order;
    struct table by_name;
};

/* A rule at one of its locations. */
struct listing {
    const struct section *rule;
    const struct location *location;
};

struct listings {
    struct listing *items; /* by rank */
    size_t count, capacity;
};

struct rules {
    struct sections rules, groups;
    struct table domains;
    struct listings anywhere;
    const char **steered;
    size_t steered_count, steered_capacity;
    uint64_t fingerprint;
};

extern const unsigned char shipped_rules[]; /* the text of etc/shipped.rules */

/* section.c */

int locations_add(struct locations *locations, const char *text, struct error *err);
struct section *sections_find(const struct sections *sections, const char *name);
struct section *sections_add(struct sections *sections, const char *name, char *place); /* takes */
void section_set_label(struct section *section, const char *label);
void section_add_group(struct section *section, const char *name);
void sections_free(struct sections *sections);

/* rules.c. The locations must outlive the index. */

/* Makes the rule apply at a location. Rules come by rank. */
void rules_index_add(struct rules *rules, const struct section *rule,
                     const struct location *location);
void rules_index_steer(struct rules *rules, const struct location *location);
void rules_index_finish(struct rules *rules);
void rules_index_free(struct rules *rules);

/* fingerprint.c */

void fingerprint_add(struct rules *rules, struct section *section, const char *text);

/* Call when the set holds the site's rules and no others. */
int fingerprint_add_shipped(struct rules *rules, struct error *err);

/* cache_domains.c */

/* Call once the shipped rules have been read. */
int cache_domains_read(struct rules *rules, const char *directory, struct error *err);
