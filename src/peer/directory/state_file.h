/* The directory's SQLite file. It is soft state, owned by one process: when it is damaged or
 * deleted, an empty one takes its place. Any thread may use it, in steps that exclude others. */
#pragma once

#include "base/sqlite.h"

struct state_file;

/* `temporary_tables` is run on every opening. Both arguments must outlive the result. */
struct state_file *state_file_open(const char *path, const struct sql_schema *schema,
                                   const char *temporary_tables, struct error *err);
void state_file_close(struct state_file *file);

/* Starts afresh if the file is gone, replaced or damaged. */
int state_file_check(struct state_file *file, struct error *err);

/* With `transaction`, the step's statements take effect together or not at all. */
struct sql *state_file_begin(struct state_file *file, bool transaction);
int state_file_end(struct state_file *file, struct error *err);
