#include "proxy/directories.h"

#include <errno.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/state.h"
#include "store/store.h"

/* A new one goes to `owner`, if there is one. */
static int make_last_directory(const char *path, const struct account *owner, struct error *err)
{
    if (mkdir(path, 0750) < 0) {
        if (errno == EEXIST)
            return 0;
        error_sys(err, errno, "cannot create cache-dir %s", path);
        return error_advise(err, "create it yourself and give it to lfcd's user, or name another");
    }
    if (owner && chown(path, owner->uid, owner->gid) < 0)
        return error_sys(err, errno, "cannot give cache-dir %s to its user", path);
    return 0;
}

/* The same with its parents. */
static int make_directory(const char *path, const struct account *owner, struct error *err)
{
    char *parent = xstrdup(path);
    size_t length = strlen(parent);

    while (length > 1 && parent[length - 1] == '/')
        parent[--length] = '\0';
    for (size_t i = 1; i < length; i++)
        if (parent[i] == '/') {
            parent[i] = '\0';
            mkdir(parent, 0755); /* a failure shows below */
            parent[i] = '/';
        }
    free(parent);
    return make_last_directory(path, owner, err);
}

int directories_create(const struct config *config, const struct account *owner, struct error *err)
{
    const char **present = xcalloc(config->disk_count, sizeof *present);
    size_t count = 0;
    int rc = 0;

    for (size_t i = 0; rc == 0 && i < config->disk_count; i++) {
        const struct store_disk *disk = &config->all_disks[i];

        if (store_check_mounted(config->all_disks, config->disk_count, disk->path, err) < 0)
            continue;
        if (!disk->budget_bytes)
            rc = make_directory(disk->path, owner, err);
        else if (make_last_directory(disk->path, owner, err) < 0)
            continue;
        present[count++] = disk->path;
    }
    if (count)
        state_set_directories(present, count);
    free(present);
    return count ? rc : -1;
}
