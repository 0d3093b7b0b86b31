/* How many connections are open, in all and from each host. Any thread may call. */
#pragma once

#include "config/config.h"

struct census;

enum admission { ADMITTED, TOO_MANY_IN_ALL, TOO_MANY_FROM_HOST };

struct census *census_create(void);
void census_destroy(struct census *census);

/* Counts the connection whatever the verdict, since a refusal takes a moment to deliver. */
enum admission census_enter(struct census *census, const struct config *config,
                            const struct address *client);
void census_leave(struct census *census, const struct address *client);
uint64_t census_total(struct census *census);
