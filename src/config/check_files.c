#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/privilege.h"
#include "base/size.h"
#include "config/check.h"
#include "config/disks.h"
#include "config/places.h"
#include "store/store.h"

static const uint64_t SMALLEST_LIKELY_CACHE_BYTES = MiB(8);

struct checker {
    const struct config *config;
    struct findings *findings;
    bool changes_user; /* from root, once the listeners and the log are open */
    struct account user;
};

static char *parent_of(const char *path)
{
    char *copy = xstrdup(path), *parent = xstrdup(dirname(copy));

    free(copy);
    return parent;
}

static bool is_absent(const char *path)
{
    return access(path, F_OK) < 0 && errno == ENOENT;
}

/* The path itself, or the directory in which its creation would begin. The caller frees it. */
static char *existing_part_of(const char *path)
{
    char *part = xstrdup(path);

    while (is_absent(part) && strcmp(part, ".") != 0) {
        char *parent = parent_of(part);

        free(part);
        part = parent;
    }
    return part;
}

/* These two return 0 or an errno value. */
static int try_writing(const char *path)
{
    return faccessat(AT_FDCWD, path, W_OK, AT_EACCESS) < 0 ? errno : 0;
}

static int try_writing_as_user(const struct checker *checker, const char *path)
{
    return checker->changes_user ? account_try_access(&checker->user, path, W_OK)
                                 : try_writing(path);
}

/* Whether lfcd creates this directory as a cache directory, or on the way to one. */
static bool will_be_created(const struct config *config, const char *directory)
{
    const struct store_disk *disks = config->all_disks;
    size_t length = strlen(directory);

    for (size_t i = 0; i < config->disk_count; i++)
        if (strncmp(disks[i].path, directory, length) == 0 && strchr("/", disks[i].path[length]))
            return true;
    return false;
}

/* For a file that lfcd opens as it starts, and creates if need be. */
static void check_output(const struct checker *checker, const char *key, const char *path)
{
    char *parent = parent_of(path);
    int failure = try_writing(is_absent(path) ? parent : path);
    struct stat status;

    if (stat(path, &status) == 0 && S_ISDIR(status.st_mode))
        findings_error(checker->findings, "%s %s is a directory; name a file in it", key, path);
    else if (failure == ENOENT && !will_be_created(checker->config, parent))
        findings_error(checker->findings, "%s %s: there is no directory %s; create it first", key,
                       path, parent);
    else if (failure && failure != ENOENT)
        findings_error(checker->findings, "%s %s cannot be written: %s", key, path,
                       strerror(failure));
    free(parent);
}

static void check_access_log(const struct checker *checker)
{
    static const char *const words[] = {"syslog", "journal", "journald", "stdout", "stderr",
                                        "none",   "off",     "no",       "on",     "yes"};
    const char *path = checker->config->access_log;

    if (!path)
        return;
    if (strcmp(path, LOG_TO_SYSLOG) == 0 && is_absent("/dev/log"))
        findings_warn(
            checker->findings,
            "access-log %s has no /dev/log to write to; start journald or a syslog daemon", path);
    if (!places_log_is_file(path))
        return;
    if (option_choose(path, words, ARRAY_LENGTH(words), &(struct error){0}) >= 0 ||
        strncasecmp(path, LOG_TO_SYSLOG, strlen(LOG_TO_SYSLOG)) == 0)
        findings_warn(checker->findings,
                      "access-log %s names a file in the working directory; write - for standard "
                      "output or syslog: for syslog, or leave the key out for no log",
                      path);
    check_output(checker, "access-log", path);
    if (!try_writing(path) && try_writing_as_user(checker, path))
        findings_warn(checker->findings,
                      "access-log %s cannot be reopened by the user %s, so a reload will fail; "
                      "give the file to that user",
                      path, checker->user.name);
}

/* Root reads it at the start. Whoever loads it reports a file that root cannot read either. */
static void check_input(const struct checker *checker, const char *key, const char *path)
{
    if (path && access(path, R_OK) == 0 && account_try_access(&checker->user, path, R_OK))
        findings_warn(checker->findings,
                      "%s %s cannot be read by the user %s, so a reload or an upgrade cannot load "
                      "it; let that user or one of its groups read it",
                      key, path, checker->user.name);
}

static void check_each_input(const struct checker *checker, const char *key,
                             const struct option_list *paths)
{
    for (size_t i = 0; i < paths->count; i++)
        check_input(checker, key, ((char **)paths->items)[i]);
}

static void check_inputs(const struct checker *checker)
{
    const struct config *config = checker->config;
    char *const *secrets = config->registries.secret_files.items;

    check_input(checker, "the configuration", config->file);
    check_each_input(checker, "rules", &config->rule_files);
    check_input(checker, "cache-domains", config->cache_domains);
    check_input(checker, "ca-file", config->ca_file);
    if (config->tls_listen.count) {
        check_each_input(checker, "tls-cert", &config->tls_certificates);
        check_each_input(checker, "tls-key", &config->tls_keys);
    }
    if (cluster_is_configured(&config->peering))
        check_input(checker, "peer-secret-file", config->peering.secret_file);
    for (size_t i = 0; i < config->registries.secret_files.count; i++) {
        const char *equals = strchr(secrets[i], '=');

        check_input(checker, "registry-secret", equals ? equals + 1 : NULL);
    }
}

static void check_spelling(const char *path, struct findings *findings)
{
    for (const char *blank = strpbrk(path, " \t"); blank; blank = strpbrk(blank + 1, " \t")) {
        if (size_parse(blank + 1, &(uint64_t){0}, &(struct error){0}) == 0 || blank[1] == '/') {
            findings_warn(findings,
                          "cache-dir \"%s\" is one directory with a blank in its name; give each "
                          "directory a line, and put the size in cache-size, or use the key disk",
                          path);
            return;
        }
    }
    if (*path == '~' || *path == '$')
        findings_warn(findings, "cache-dir %s is not expanded; write the whole path", path);
}

static void check_cache_dir(const struct checker *checker, const char *path)
{
    char *existing = existing_part_of(path);
    bool is_new = strcmp(existing, path) != 0;
    struct stat status;
    int failure = stat(existing, &status) < 0 ? errno
                  : !S_ISDIR(status.st_mode)  ? ENOTDIR
                  : is_new                    ? try_writing(existing)
                                              : 0;

    check_spelling(path, checker->findings);
    if (failure)
        findings_error(checker->findings, "cache-dir %s cannot be %s: %s", path,
                       is_new ? "created" : "opened", strerror(failure));
    else if (!is_new && (failure = try_writing_as_user(checker, path)))
        findings_warn(checker->findings, "cache-dir %s cannot be written%s%s: %s", path,
                      checker->changes_user ? " by the user " : "",
                      checker->changes_user ? checker->user.name : "", strerror(failure));
    free(existing);
}

static bool is_same_directory(const char *a, const char *b)
{
    struct stat first, second;

    return strcmp(a, b) == 0 || (stat(a, &first) == 0 && stat(b, &second) == 0 &&
                                 first.st_dev == second.st_dev && first.st_ino == second.st_ino);
}

/* The size of the file systems that hold the directories, each counted once; 0 if unknown. */
static uint64_t disk_bytes_of(const struct store_disk disks[], size_t count)
{
    dev_t *devices = xcalloc(count, sizeof *devices);
    uint64_t bytes = 0;

    for (size_t i = 0; i < count; i++) {
        char *existing = existing_part_of(disks[i].path);
        struct statvfs space;
        struct stat status;

        if (stat(existing, &status) == 0 && statvfs(existing, &space) == 0) {
            size_t first = 0;

            devices[i] = status.st_dev;
            while (devices[first] != status.st_dev)
                first++;
            bytes += first == i ? (uint64_t)space.f_blocks * space.f_frsize : 0;
        }
        free(existing);
    }
    free(devices);
    return bytes;
}

/* A disk that is absent does not keep lfcd from starting. */
static void check_disk(const struct checker *checker, const struct store_disk *disk)
{
    char *parent = parent_of(disk->path);
    uint64_t bytes = disk_bytes_of(disk, 1);
    int failure =
        is_absent(disk->path) ? try_writing(parent) : try_writing_as_user(checker, disk->path);

    if (failure)
        findings_warn(checker->findings, "disk %s cannot be %s: %s; is it mounted?", disk->path,
                      is_absent(disk->path) ? "created" : "written", strerror(failure));
    else if (bytes && disk->budget_bytes > bytes)
        findings_warn(checker->findings,
                      "disk %s is given %s, but its file system holds only %s; is it mounted?",
                      disk->path, size_format(disk->budget_bytes).text, size_format(bytes).text);
    free(parent);
}

static void check_cache_dirs(const struct checker *checker)
{
    const struct store_disk *disks = checker->config->all_disks;

    for (size_t i = 0; i < checker->config->disk_count; i++) {
        if (disks[i].budget_bytes)
            check_disk(checker, &disks[i]);
        else
            check_cache_dir(checker, disks[i].path);
        for (size_t k = 0; k < i; k++)
            if (is_same_directory(disks[i].path, disks[k].path))
                findings_error(checker->findings, "%s %s is named twice; remove one of them",
                               disks[i].budget_bytes ? "disk" : "cache-dir", disks[i].path);
    }
}

static void check_cache_size(const struct config *config, struct findings *findings)
{
    struct size_text size = size_format(config->cache_bytes);
    uint64_t disk_bytes = disk_bytes_of(config->all_disks, config->disk_count);

    if (config->cache_bytes < SMALLEST_LIKELY_CACHE_BYTES)
        findings_warn(findings,
                      "cache-size is only %s; if you meant more, give it a unit such as G, since a "
                      "bare number is in bytes",
                      size.text);
    else if (config->cache_bytes < config->min_file_bytes)
        findings_warn(findings,
                      "cache-size %s is below min-size %s, so nothing will be stored; raise the "
                      "first or lower the second",
                      size.text, size_format(config->min_file_bytes).text);
    else if (config->cache_dirs.count && disk_bytes && config->cache_bytes > disk_bytes)
        findings_warn(findings,
                      "cache-size %s is more than its disks hold (%s), so the cache will fill them "
                      "up to min-free; is every disk mounted?",
                      size.text, size_format(disk_bytes).text);
}

void config_check_files(const struct config *config, struct findings *findings)
{
    struct checker checker = {.config = config, .findings = findings};
    const char *directory_store = config->peering.directory_store;
    char *socket_directory = parent_of(config->admin_socket);
    struct error err;

    if (config->user && account_find(config->user, &checker.user, &err) < 0)
        findings_error(findings, "user: %s", err.text);
    else
        checker.changes_user = config->user && geteuid() == 0;
    if (checker.changes_user)
        check_inputs(&checker);
    check_cache_dirs(&checker);
    check_cache_size(config, findings);
    disks_check_quotas(config, findings);
    check_access_log(&checker);
    if (!will_be_created(config, socket_directory))
        check_output(&checker, "admin-socket", config->admin_socket);
    if (directory_store && !strstr(directory_store, "://"))
        check_output(&checker, "directory-store", directory_store);
    free(socket_directory);
}
