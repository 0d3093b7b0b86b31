/* The checks of a running lfcd and its host, and what they share. They change nothing. */
#pragma once

#include <sys/types.h>

#include "base/json_member.h"
#include "config/findings.h"

/* With a problem, clients go unserved or uncached now. With a warning, they may. */
enum severity { SEVERITY_OK, SEVERITY_WARNING, SEVERITY_PROBLEM };

struct checkup {
    pid_t pid;
    struct config *config;          /* from that process's flags, and its files as they are now */
    struct findings flaws;          /* of that configuration */
    json_t *status, *peers, *disks; /* lfcd's answers, as arrays of their lines */

    const char *check; /* the name of the one that is running */
    json_t *report;
};

/* Adds a finding to the report. `fix` says what to do, and may be NULL if the finding does. */
PRINTF_LIKE(4)
void checkup_note(struct checkup *checkup, enum severity severity, const char *fix,
                  const char *format, ...);

/* Says that the running check has found nothing. */
void checkup_pass(struct checkup *checkup);

/* The number in a file under /proc/sys, or -1. */
long kernel_setting(const char *name);

/* Returns false if it does not apply to this lfcd. */
typedef bool health_check(struct checkup *checkup);

health_check check_forwarding, check_nftables, check_routing;
health_check check_configuration, check_dns, check_disks, check_limits, check_peers, check_clock;
