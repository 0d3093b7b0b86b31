/* HTTP's caching decisions, as a service rule bends them. Every `rule` here may be NULL, which
 * leaves them as they are. */
#pragma once

#include "http/freshness.h"
#include "rules/rules.h"

bool rule_is_fixed(const struct rule *rule);

/* Whether the file is a package manager's index. */
bool rule_is_index(const struct rule *rule);

/* Whether the last copy is better than none while the origin is down. */
bool rule_outlives_origin(const struct rule *rule);

/* Whether several URLs have one key. An error or a redirect then says nothing of the stored file.
 */
bool rule_pools_urls(const struct rule *rule);

/* REFUSAL_NONE, unless the rule forbids storing whatever the response is. */
enum refusal rule_refusal(const struct rule *rule);

/* Whether a file is stored in spite of this objection to its response. */
bool rule_overrides(const struct rule *rule, enum refusal refusal);

/* Whether a stored file gives way to one with another validator. */
bool rule_heeds_validators(const struct rule *rule);

/* An empty response never counts as a fixed file. */
uint64_t ruled_min_file_bytes(const struct rule *rule, uint64_t usual_bytes);

/* As freshness_refusal() and freshness_of(). */
enum refusal ruled_refusal(const struct rule *rule, const struct response *response);
struct freshness ruled_freshness(const struct rule *rule, const struct response *response,
                                 double now);

/* As validator_version(), validator_ask_about() and validator_confirms(). */
char *ruled_version(const struct rule *rule, const struct fields *response);
void ruled_ask_about(const struct rule *rule, const struct fields *stored, struct fields *request);
bool ruled_confirms(const struct rule *rule, const struct fields *not_modified,
                    const struct fields *stored);

/* The one test of whether a response is of the same version of a file, as ruled_version() gave it.
 * With NULL, whether it names no version. */
bool ruled_has_version(const struct rule *rule, const struct fields *response, const char *version);

/* The If-Range for a missing part of the stored response, or NULL. */
const char *ruled_if_range(const struct rule *rule, const struct fields *stored);
