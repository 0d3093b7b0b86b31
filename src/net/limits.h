/* How many connections are open, in all and from each host. Any thread may call. */
#pragma once

#include "config/config.h"

struct connection_limits;

enum admission { ADMITTED, TOO_MANY_IN_ALL, TOO_MANY_FROM_HOST };

struct connection_limits *connection_limits_create(void);
void connection_limits_destroy(struct connection_limits *limits);

/* Counts the connection whatever the verdict, since a refusal takes a moment to deliver. */
enum admission connection_limits_enter(struct connection_limits *limits,
                                       const struct config *config, const struct address *client);
void connection_limits_leave(struct connection_limits *limits, const struct address *client);
uint64_t connection_limits_total(struct connection_limits *limits);
