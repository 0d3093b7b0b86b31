/* Reports to systemd, by the protocol of sd_notify(3). Under any other parent these do nothing. */
#pragma once

#include <stdint.h>

/* `state` is such as "READY=1". */
void notify_service_manager(const char *state);

/* How long the service manager waits for a "WATCHDOG=1", or 0 if it expects none. */
int64_t notify_watchdog_ms(void);
