/* Giving up root once the privileged handles are open. */
#pragma once

#include <limits.h>
#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>

#include "base/error.h"

struct account {
    uid_t uid;
    gid_t gid;
    char name[LOGIN_NAME_MAX], home[PATH_MAX];
};

/* `name` is a user's name or number. */
int account_find(const char *name, struct account *account, struct error *err);
bool account_find_own(struct account *account);

/* For root: 0, or the errno value with which access(2) fails for that user and its groups. */
int account_try_access(const struct account *user, const char *path, int mode);

/* Becomes that user for good, with the user's groups and no capabilities but those in the mask
 * `kept`. A process that already is that user only loses capabilities. They are per thread, so call
 * this before starting any. After a failure the caller must exit. */
int privilege_drop(const char *name, uint32_t kept, struct error *err);

/* Gives up capabilities alone, such as those of a program file, and the means to regain them. */
int privilege_drop_capabilities(struct error *err);
