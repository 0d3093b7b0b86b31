/* What the operator has asked for by signal. Any thread may look. */
#pragma once

#include <stdbool.h>

/* SIGINT and SIGTERM ask to stop. So does SIGHUP, unless the log `has_rotation`. */
void signals_catch(bool has_rotation);

bool signals_should_stop(void);
void signals_ask_to_stop(void);

/* True once for each SIGHUP. */
bool signals_take_hangup(void);

/* Makes a stop end the input on `fd`, since a read from a silent pipe would never return. -1 for
 * none. */
void signals_watch_input(int fd);
