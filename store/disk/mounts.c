/* Telling a new cache directory from a mount point whose file system is absent. */
#include <fcntl.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "store/disk/disk.h"

/* A kernel before 5.8 cannot tell, and is taken to have everything mounted. */
static bool is_mount_point(const char *path)
{
    struct statx status;

    return statx(AT_FDCWD, path, 0, 0, &status) == 0 &&
           (status.stx_attributes | ~status.stx_attributes_mask) & STATX_ATTR_MOUNT_ROOT;
}

static bool strip_last_part(char *path)
{
    char *slash = strrchr(path, '/');

    if (slash)
        *slash = '\0';
    return slash && *path;
}

/* The nearest directory that exists at or above a path, without links. */
static char *resolve(const char *path)
{
    char *partial = xstrdup(path), *real;

    while (!(real = realpath(partial, NULL)) && strip_last_part(partial))
        continue;
    free(partial);
    return real;
}

char *mounts_point_of(const char *path)
{
    char *point = resolve(path);

    while (point && point[1] && !is_mount_point(point))
        if (!strip_last_part(point))
            break;
    if (point && point[0] && point[1])
        return point;
    free(point);
    return NULL;
}

static bool lies_under(const char *path, const char *directory)
{
    size_t length = strlen(directory);

    while (length && directory[length - 1] == '/')
        length--;
    return path && length && strncmp(path, directory, length) == 0 &&
           (!path[length] || path[length] == '/');
}

static FILE *open_list(const char *directory, const char *mode)
{
    char *path = xasprintf("%s/mounts", directory);
    FILE *list = setmntent(path, mode);

    free(path);
    return list;
}

/* The next mount point of a list, which lasts as long as `text`; NULL at the end. */
static const char *next_point(FILE *list, char text[2 * PATH_MAX])
{
    struct mntent entry;

    return getmntent_r(list, &entry, text, 2 * PATH_MAX) ? entry.mnt_dir : NULL;
}

void mounts_record(const char *directory, const char *mount_point)
{
    FILE *list = open_list(directory, "a+");
    char text[2 * PATH_MAX];
    const char *point;

    if (!list)
        return;
    while ((point = next_point(list, text)) && strcmp(point, mount_point) != 0)
        continue;
    if (!point)
        addmntent(list, &(struct mntent){.mnt_fsname = (char *)"none",
                                         .mnt_dir = (char *)mount_point,
                                         .mnt_type = (char *)"auto",
                                         .mnt_opts = (char *)"defaults"});
    endmntent(list);
}

int mounts_check_point(const char *path, const char *mount_point, struct error *err)
{
    if (is_mount_point(mount_point))
        return 0;
    return error_set(err, "cannot use the cache directory %s: nothing is mounted on %s", path,
                     mount_point);
}

int mounts_check(const char *path, const char *directory, struct error *err)
{
    FILE *list = directory ? open_list(directory, "r") : setmntent(MNTTAB, "r");
    char text[2 * PATH_MAX];
    int rc = 0;

    if (!list)
        return 0;
    char *real = resolve(path);
    for (const char *point; rc == 0 && (point = next_point(list, text));)
        if (lies_under(path, point) || lies_under(real, point))
            rc = mounts_check_point(path, point, err);
    free(real);
    endmntent(list);
    return rc;
}

bool mounts_has_index(const char *path)
{
    char *index = xasprintf("%s/index.db", path);
    bool has_index = access(index, F_OK) == 0;

    free(index);
    return has_index;
}
