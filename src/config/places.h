/* Where lfcd keeps things unless it is told otherwise, which lfcctl must know too. The caller frees
 * each path. */
#pragma once

#include <stdbool.h>

#define SYSTEM_CONFIG SYSCONFDIR "/lfcache/lfcd.conf"

/* That of an lfcd with a `user` of its own, or else that of whoever runs the program. */
char *places_cache_dir(bool is_system);
char *places_admin_socket(const char *cache_dir);

#define LOG_TO_STDOUT "-"
#define LOG_TO_SYSLOG "syslog:"

/* Whether a value of `access-log`, which may be NULL, names a file rather than one of those. */
bool places_log_is_file(const char *access_log);
