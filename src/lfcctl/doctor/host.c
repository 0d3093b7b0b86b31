/* The doctor's checks of everything but interception. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <sys/timex.h>

#include "config/check.h"
#include "lfcctl/doctor/checkup.h"

static void note_each(struct checkup *checkup, enum severity severity, const struct buffer *texts)
{
    for (size_t at = 0; at < texts->length; at += strlen(texts->data + at) + 1)
        checkup_note(checkup, severity, NULL, "%s", texts->data + at);
}

bool check_configuration(struct checkup *checkup)
{
    config_check_network(checkup->config, &checkup->flaws);
    config_check_files(checkup->config, &checkup->flaws);
    note_each(checkup, SEVERITY_PROBLEM, &checkup->flaws.errors);
    note_each(checkup, SEVERITY_WARNING, &checkup->flaws.warnings);
    return true;
}

static uint64_t figure_of(const struct checkup *checkup, const char *name)
{
    return count_of(json_array_get(checkup->status, 0), name);
}

static void check_counter(struct checkup *checkup, const char *name, const char *what,
                          const char *fix)
{
    if (figure_of(checkup, name))
        checkup_note(checkup, SEVERITY_WARNING, fix, "%s since lfcd started: %" PRIu64, what,
                     figure_of(checkup, name));
}

bool check_disks(struct checkup *checkup)
{
    for (size_t i = 0; i < json_array_size(checkup->disks); i++) {
        const json_t *disk = json_array_get(checkup->disks, i);

        if (*text_of(disk, "trouble"))
            checkup_note(checkup, SEVERITY_PROBLEM,
                         "Mount or mend it, and it rejoins by itself; or take it out of the "
                         "configuration and reload.",
                         "%s is %s: %s", text_of(disk, "path"), text_of(disk, "state"),
                         text_of(disk, "trouble"));
    }
    check_counter(checkup, "disk_errors", "failed operations",
                  "See lfcd's messages and the kernel's for the disk and the cause.");
    check_counter(checkup, "blocks_damaged", "damaged blocks",
                  "Run lfcctl verify. Unless the host crashed, suspect the disk or the memory.");
    check_counter(checkup, "log_lines_dropped", "lines lost from the access log",
                  "Put the log on a faster or emptier disk.");
    return true;
}

/* 0 if unknown. Unlike prlimit(), this works for another user's process. */
static uint64_t descriptor_limit_of(pid_t pid)
{
    static const char label[] = "Max open files";
    char line[256];
    uint64_t limit = 0;

    snprintf(line, sizeof line, "/proc/%d/limits", pid);
    FILE *file = fopen(line, "re");
    if (!file)
        return 0;
    while (fgets(line, sizeof line, file))
        if (strncmp(line, label, strlen(label)) == 0)
            limit = strtoull(line + strlen(label), NULL, 10);
    fclose(file);
    return limit;
}

bool check_limits(struct checkup *checkup)
{
    enum { DESCRIPTORS_PER_MISS = 3 }; /* the client, the origin and the file */
    uint64_t descriptors = descriptor_limit_of(checkup->pid);
    long tracked = kernel_setting("net/netfilter/nf_conntrack_count");
    long max_tracked = kernel_setting("net/netfilter/nf_conntrack_max");

    if (descriptors && descriptors / DESCRIPTORS_PER_MISS < checkup->config->max_connections)
        checkup_note(checkup, SEVERITY_WARNING,
                     "Raise LimitNOFILE or ulimit -Hn, or lower max-connections.",
                     "lfcd may open %" PRIu64 " files, too few for max-connections %" PRIu64,
                     descriptors, checkup->config->max_connections);
    if (max_tracked > 0 && tracked > max_tracked - max_tracked / 5)
        checkup_note(checkup, SEVERITY_WARNING, "Raise net.netfilter.nf_conntrack_max.",
                     "the kernel tracks %ld connections, and drops new ones at %ld", tracked,
                     max_tracked);
    check_counter(checkup, "connections_refused", "connections refused at a limit",
                  "Raise max-connections, or max-client-connections if clients share an address.");
    return true;
}

bool check_peers(struct checkup *checkup)
{
    const json_t *cluster = json_array_get(checkup->peers, 0);
    const json_t *directory = json_object_get(cluster, "directory");
    const json_t *peers = json_object_get(cluster, "peers");

    if (!directory)
        return false;
    if (!json_is_true(json_object_get(directory, "usable")))
        checkup_note(checkup, SEVERITY_PROBLEM,
                     "See that it runs, that its port is open, and that it has the same secret.",
                     "the directory %s is not in use, so nothing is shared: %s",
                     text_of(directory, "address"), text_of(directory, "trouble"));
    for (size_t i = 0; i < json_array_size(peers); i++) {
        const json_t *peer = json_array_get(peers, i);
        const char *state = text_of(peer, "state"), *trouble = text_of(peer, "trouble");

        if (strcmp(state, "up") != 0 && strcmp(state, "self") != 0)
            checkup_note(checkup, SEVERITY_WARNING,
                         "Run the doctor there, and see that its peer-listen port is open.",
                         "%s at %s is %s%s%s", text_of(peer, "name"), text_of(peer, "address"),
                         state, *trouble ? ": " : "", trouble);
    }
    return true;
}

bool check_clock(struct checkup *checkup)
{
    if (adjtimex(&(struct timex){0}) == TIME_ERROR)
        checkup_note(
            checkup, SEVERITY_WARNING, "Run chrony or systemd-timesyncd.",
            "nothing keeps this host's clock right, and a fast one makes files look stale");
    return true;
}
