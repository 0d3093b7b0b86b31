/* What the main thread does while lfcd serves: it obeys signals, and at last drains. */
#pragma once

#include "admin/admin.h"

/* Call before there are other threads, so that the signals reach life_run() alone. */
void life_take_over_signals(void);

/* Returns when lfcd has been stopped or replaced, and its connections have ended. */
void life_run(struct server *server, struct admin *admin, char **argv);
