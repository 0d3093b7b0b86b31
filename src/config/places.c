#include "config/places.h"

#include <string.h>

#include "base/alloc.h"
#include "base/privilege.h"

char *places_cache_dir(bool is_system)
{
    const char *caches = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");
    struct account account;

    if (is_system)
        return xstrdup("/var/cache/lfcache");
    if (caches && *caches == '/')
        return xasprintf("%s/lfcache", caches);
    if (!home || !*home)
        home = account_find_own(&account) ? account.home : ".";
    return xasprintf("%s/.cache/lfcache", home);
}

char *places_admin_socket(const char *cache_dir)
{
    return xasprintf("%s/admin.sock", cache_dir);
}

bool places_log_is_file(const char *access_log)
{
    return access_log && strcmp(access_log, LOG_TO_STDOUT) != 0 &&
           strcmp(access_log, LOG_TO_SYSLOG) != 0;
}
