/* The parameters in a target's query. */
#pragma once

#include "http/fields.h"

/* The value of the first parameter with this name, whose case does not matter, as it was sent. Its
 * text is NULL if there is none. */
struct slice query_value(const char *target, const char *name);

/* The target without any parameter of this name. The caller frees it. */
char *query_remove(const char *target, const char *name);
