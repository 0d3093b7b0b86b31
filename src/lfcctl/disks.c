/* The commands about the cache's disks. */
#include <poll.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/size.h"
#include "lfcctl/commands.h"

enum { POLL_MS = 100, MAX_FAILED_POLLS = 20 };

struct drain {
    char *path;
    json_t *disk; /* as last seen */
};

static void note_path(void *context, json_t *answer)
{
    ((struct drain *)context)->path = xstrdup(text_of(answer, "path"));
}

static void note_disk(void *context, json_t *disk)
{
    struct drain *drain = context;

    if (!drain->disk && strcmp(text_of(disk, "path"), drain->path) == 0)
        drain->disk = json_incref(disk);
}

/* A call may fail while the admin socket moves off the disk. */
static int look(const struct invocation *invocation, struct drain *drain, struct error *err)
{
    for (int failures = 0; failures < MAX_FAILED_POLLS; failures++) {
        struct call call = {.socket = invocation->socket,
                            .method = "GET",
                            .path = "/disks",
                            .receive = note_disk,
                            .context = drain};

        poll(NULL, 0, POLL_MS);
        json_decref(drain->disk);
        drain->disk = NULL;
        if (call_run(&call, err) < 0)
            continue;
        return drain->disk ? 0 : error_set(err, "%s is no longer configured", drain->path);
    }
    return -1;
}

static int await_drained(const struct invocation *invocation, struct drain *drain,
                         struct error *err)
{
    bool shows_progress = isatty(STDERR_FILENO);
    int rc;

    while ((rc = look(invocation, drain, err)) == 0 &&
           strcmp(text_of(drain->disk, "state"), "drained") != 0)
        if (shows_progress)
            fprintf(stderr, "\r\33[K%s: %s and %s to go", text_of(drain->disk, "state"),
                    quantity(count_of(drain->disk, "objects"), "file").text,
                    size_format(count_of(drain->disk, "bytes_stored")).text);
    if (shows_progress)
        fputs("\r\33[K", stderr);
    return rc;
}

static int drain_disk(const struct invocation *invocation, const char *path, struct error *err)
{
    struct drain drain = {0};
    struct call call = {.socket = invocation->socket,
                        .method = "POST",
                        .path = "/drain",
                        .name = "path",
                        .value = path,
                        .receive = note_path,
                        .context = &drain};
    int rc = call_run(&call, err) < 0 || !drain.path ? -1 : await_drained(invocation, &drain, err);

    if (rc == 0 && invocation->json)
        view_print_json(drain.disk);
    else if (rc == 0)
        puts("The disk is empty and closed. Take it out of the configuration, or a restart will "
             "use it again.");
    json_decref(drain.disk);
    free(drain.path);
    return rc;
}

int disks_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {
        {"path", "PATH", FIELD_TEXT},          {"state", "STATE", FIELD_TEXT},
        {"objects", "FILES", FIELD_COUNT},     {"bytes_stored", "STORED", FIELD_BYTES},
        {"capacity", "CAPACITY", FIELD_BYTES}, {"errors", "ERRORS", FIELD_COUNT},
        {"trouble", "TROUBLE", FIELD_TEXT},    {0},
    };

    if (!invocation->count)
        return show_rows(invocation, (struct call){.method = "GET", .path = "/disks"}, columns,
                         "there are no disks", err);
    if (invocation->count != 2 || strcmp(invocation->operands[0], "drain") != 0)
        return error_mistake(err, "disks takes no operand, or drain PATH");
    return drain_disk(invocation, invocation->operands[1], err);
}

int quotas_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {{"bytes_stored", "STORED", FIELD_BYTES},
                                           {"quota", "QUOTA", FIELD_BYTES},
                                           {"service", "SERVICE", FIELD_TEXT},
                                           {0}};

    return show_rows(invocation, (struct call){.method = "GET", .path = "/quotas"}, columns,
                     "no quota is set; see quota in lfcd.conf(5)", err);
}
