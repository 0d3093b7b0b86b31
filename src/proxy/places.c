#include "proxy/places.h"

#include <pwd.h>
#include <unistd.h>

#include "base/alloc.h"

char *places_cache_dir(bool is_system)
{
    const char *caches = getenv("XDG_CACHE_HOME"), *home = getenv("HOME");

    if (is_system)
        return xstrdup("/var/cache/lfcache");
    if (caches && *caches == '/')
        return xasprintf("%s/lfcache", caches);
    if (!home || !*home) {
        const struct passwd *account = getpwuid(getuid());

        home = account ? account->pw_dir : ".";
    }
    return xasprintf("%s/.cache/lfcache", home);
}

char *places_admin_socket(const char *cache_dir)
{
    return xasprintf("%s/admin.sock", cache_dir);
}
