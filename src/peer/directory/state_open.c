/* Chooses among the directory's stores. */
#include <string.h>

#include "peer/directory/state.h"

struct state *state_open(const char *location, struct error *err)
{
    static const char scheme[] = "redis://";

    if (strncasecmp(location, scheme, strlen(scheme)) == 0) {
#ifdef HAVE_HIREDIS
        return state_open_redis(location + strlen(scheme), err);
#else
        error_set(err, "this build cannot use Redis: install libhiredis-dev and configure again");
        return NULL;
#endif
    }
    if (*location && !strstr(location, "://"))
        return state_open_sqlite(location, err);
    error_set(err, "the directory's store must be a file name or redis://ADDR:PORT");
    return NULL;
}
