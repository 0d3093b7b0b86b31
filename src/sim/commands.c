#include "sim/commands.h"

int command_parse(const struct option_table *table, void *settings, int argc, char **argv,
                  struct option_list *logs, struct error *err)
{
    options_init(table, settings);
    if (options_parse_flags(table, settings, argc, argv, logs, err) < 0)
        return -1;
    if (logs->count == 0)
        return error_set(err, "%s needs a log to read, or \"-\" for standard input", argv[0]);
    return 0;
}
