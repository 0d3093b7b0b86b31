/* Where the process keeps its small files, such as the history. They live in one directory, with
 * copies in others, so that they outlast any one disk. Any thread may call; all but
 * state_is_kept_in() may block. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* The first is where the files live from now on, and they move there if that is a change. */
void state_set_directories(const char *const paths[], size_t count);
bool state_is_kept_in(const char *directory);

/* The caller frees the path, and asks again for each use. The first call for a name fetches the
 * latest of its copies. */
char *state_path(const char *name);

/* Brings the copies up to date. */
void state_copy(void);

void state_free(void);
