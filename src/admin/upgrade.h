/* Carries `lfcctl upgrade` to the main thread, as SIGUSR2, and the outcome back. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>

#include "base/error.h"

struct upgrade_outcome {
    pid_t pid; /* of the new process; 0 after a failure */
    char version[64];
    struct error err;
};

struct upgrade_requests;

struct upgrade_requests *upgrade_requests_create(void);
void upgrade_requests_destroy(struct upgrade_requests *requests);

/* Answers those who are waiting. With `is_final`, those who ask later get the same answer. */
void upgrade_requests_answer(struct upgrade_requests *requests,
                             const struct upgrade_outcome *outcome, bool is_final);
