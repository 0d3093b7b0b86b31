/* lfcctl's commands. A failure whose err->code is EINVAL was a wrong call. */
#pragma once

#include <errno.h>
#include <stdbool.h>

#include "base/option.h"
#include "lfcctl/call.h"
#include "lfcctl/view.h"

struct invocation {
    char *socket, *config;
    bool json;
    char *prefix, *rule;                   /* purge */
    bool local;                            /* purge */
    char *by;                              /* usage */
    bool once;                             /* top */
    uint64_t jobs;                         /* prefetch */
    char *set;                             /* prefetch and unpin */
    char *registry, *image, *model, *lock; /* prefetch */
    struct option_list platforms;          /* prefetch; of char * */

    char **operands; /* those after the command */
    size_t count;
};

typedef int command(const struct invocation *invocation, struct error *err);

command status_command, top_command, usage_command, list_command, pins_command, explain_command,
    suggest_rules_command;
command sets_command, offline_command, purge_command, pin_command, unpin_command, verify_command,
    policy_command, resize_command, reload_command, upgrade_command;
command prefetch_command, import_command, peers_command, setup_command, doctor_command;
command disks_command, quotas_command;

/* Makes a call, and prints each object of its answer as JSON or else through `print`. */
int show_objects(const struct invocation *invocation, struct call call,
                 void (*print)(const json_t *object), struct error *err);

/* Makes a call, and prints its answer as a table or an array. `if_empty` stands in for a table
 * without rows, on standard error. */
int show_rows(const struct invocation *invocation, struct call call, const struct field *columns,
              const char *if_empty, struct error *err);
