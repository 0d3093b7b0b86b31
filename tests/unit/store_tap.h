/* Sits between the store and its disk, SQLite's files included. It can fail calls, and it can
 * record changes, so as to build what a crash at any moment would have left. */
#pragma once

#include <stdbool.h>

#include "base/random.h"
#include "tests/unit/unit.h"

/* Once, before any store is open. */
void tap_install(void);

/* Fails `count` calls with `code`, after letting `skip` pass. */
void tap_fail(long skip, long count, int code);

/* Ends that, and returns whether any call has failed. */
bool tap_heal(void);

/* While held, writes to stored files wait. */
void tap_hold_writes(bool is_held);

/* Records every change below a directory, which must be empty, until tap_stop(). */
void tap_record(const char *directory);
size_t tap_changes(void); /* so far */
void tap_stop(void);
void tap_forget(void);

/* Builds that directory again as it was after so many changes. With `power_cut`, each page and each
 * directory entry that had not been synced is lost by chance. */
void tap_rebuild(size_t changes, struct random *power_cut);
