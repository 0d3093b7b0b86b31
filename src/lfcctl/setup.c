#include <stdio.h>

#include "lfcctl/commands.h"

/* The text is lfcd's own, around names and hosts that its configuration has checked. */
static void print_setting(const json_t *setting)
{
    printf("# %s (%s): %s\n%s\n", text_of(setting, "registry"), text_of(setting, "kind"),
           text_of(setting, "client"), text_of(setting, "settings"));
}

int setup_command(const struct invocation *invocation, struct error *err)
{
    struct call call = {.method = "GET", .path = "/setup"};

    if (invocation->count) {
        call.name = "name";
        call.value = invocation->operands[0];
    }
    return show_objects(invocation, call, print_setting, err);
}
