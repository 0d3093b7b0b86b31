/* Numbers for the services that traffic is counted under: rules' labels, mirrors and registries.
 * Only the configuration names services, and a number lasts as long as the process. Any thread may
 * call; only the first use of a label takes a lock. */
#pragma once

/* Traffic that belongs to no service is SERVICE_OTHER's, as is that of services past the limit. */
enum { SERVICE_OTHER, MAX_SERVICES = 256 };

/* `label` may be NULL. */
unsigned service_number(const char *label);
const char *service_label(unsigned number);

/* The numbers below this one are in use. */
unsigned service_count(void);
