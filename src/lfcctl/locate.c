#include "lfcctl/locate.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

#include "admin/unix_socket.h"
#include "base/alloc.h"
#include "base/ini.h"
#include "base/option.h"
#include "config/disks.h"
#include "config/environment.h"
#include "config/places.h"
#include "store/store.h"

struct settings {
    char *socket, *user;
    struct option_list cache_dirs, disks;
};

static const struct option_spec keys[] = {
    {.name = "admin-socket", .type = &option_text, .offset = offsetof(struct settings, socket)},
    {.name = "user", .type = &option_text, .offset = offsetof(struct settings, user)},
    {.name = "cache-dir",
     .type = &option_text,
     .offset = offsetof(struct settings, cache_dirs),
     .repeats = true},
    {.name = "disk",
     .type = &disk_type,
     .offset = offsetof(struct settings, disks),
     .repeats = true},
};

static const struct option_table table = {.specs = keys, .count = ARRAY_LENGTH(keys)};

/* A mistake elsewhere in the file must not cut an operator off from the running lfcd. */
static int take_line(void *reader, const struct ini_entry *entry, struct error *err UNUSED)
{
    struct error ignored;

    if (entry->key)
        options_set(reader, entry->key, entry->value, &ignored);
    return 0;
}

static char *socket_in_default_cache(bool is_system)
{
    char *directory = places_cache_dir(is_system), *socket = places_admin_socket(directory);

    free(directory);
    return socket;
}

/* The service names its user by a flag, so the file need not tell which of the two is running. */
static char *guess_socket(void)
{
    char *own = socket_in_default_cache(false), *system = socket_in_default_cache(true);
    bool is_own = access(own, F_OK) == 0 || (access(system, F_OK) < 0 && errno != EACCES);

    free(is_own ? system : own);
    return is_own ? own : system;
}

static char *socket_on_disk(const struct settings *settings, size_t number)
{
    char *const *directories = settings->cache_dirs.items;
    const struct store_disk *disks = settings->disks.items;

    return places_admin_socket(number < settings->cache_dirs.count
                                   ? directories[number]
                                   : disks[number - settings->cache_dirs.count].path);
}

/* It is on the first, unless that was missing or has been drained, or others have been added. */
static char *socket_among_disks(const struct settings *settings)
{
    for (size_t i = 0; i < settings->cache_dirs.count + settings->disks.count; i++) {
        char *socket = socket_on_disk(settings, i);
        struct error err;
        int fd = unix_socket_connect(socket, &err);

        if (fd >= 0)
            close(fd);
        if (fd >= 0 || err.code == EACCES)
            return socket;
        free(socket);
    }
    return socket_on_disk(settings, 0);
}

char *locate_socket(const char *config, struct error *err)
{
    struct settings settings = {0};
    struct option_reader reader = {.table = &table, .settings = &settings};
    char *socket = NULL;
    struct findings ignored = {0};

    if (!config)
        config = environment_config_file();
    int rc = ini_read_file(config ? config : SYSTEM_CONFIG, take_line, &reader, err);
    environment_apply(&table, &settings, &ignored);
    findings_free(&ignored);
    if (settings.socket)
        socket = xstrdup(settings.socket);
    else if (settings.cache_dirs.count || settings.disks.count)
        socket = socket_among_disks(&settings);
    else if (rc == 0 || !config)
        socket = settings.user ? socket_in_default_cache(true) : guess_socket();
    if (socket)
        *err = (struct error){0};
    options_free(&table, &settings);
    return socket;
}
