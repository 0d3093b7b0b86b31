/* POSIX extended regular expressions that are cheap to try by the thousand: for each alternative
 * at the top level, a pattern remembers a piece of text that its every match contains. Most
 * subjects are turned away on that alone. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

struct pattern;

/* Refuses back-references and vast repetitions, whose cost has no useful bound. */
struct pattern *pattern_compile(const char *text, struct error *err);
void pattern_free(struct pattern *pattern); /* takes NULL */

/* Any thread may call it. */
bool pattern_matches(const struct pattern *pattern, const char *subject);
