#include "lfcctl/doctor/examine.h"

#include <errno.h>
#include <unistd.h>

#include "base/alloc.h"
#include "config/config.h"
#include "lfcctl/call.h"
#include "lfcctl/doctor/checkup.h"

static const struct {
    const char *name;
    health_check *run;
} checks[] = {
    {"configuration", check_configuration},
    {"forwarding", check_forwarding},
    {"nftables", check_nftables},
    {"routing", check_routing},
    {"dns", check_dns},
    {"disks", check_disks},
    {"limits", check_limits},
    {"peers", check_peers},
    {"clock", check_clock},
};

static void keep_line(void *lines, json_t *object)
{
    json_array_append(lines, object);
}

static int ask(const char *socket, const char *path, json_t **lines, struct error *err)
{
    *lines = json_array();
    struct call call = {
        .socket = socket, .method = "GET", .path = path, .receive = keep_line, .context = *lines};

    return call_run(&call, err);
}

static int find_process(struct checkup *checkup, const char *socket, struct error *err)
{
    struct ucred peer = {0};
    int fd = unix_socket_connect(socket, err);

    if (fd < 0)
        return -1;
    getsockopt(fd, SOL_SOCKET, SO_PEERCRED, &peer, &(socklen_t){sizeof peer});
    close(fd);
    checkup->pid = peer.pid;
    return peer.pid ? 0 : error_set(err, "lfcd runs in another container; run the doctor there");
}

/* Reads the configuration as lfcd would on a reload: with its flags, in its directory. Leaves it
 * NULL on failure. */
static void read_configuration(struct checkup *checkup, struct error *err)
{
    char path[64], *word = NULL, **argv = NULL;
    size_t word_capacity = 0, argc = 0, capacity = 0;

    snprintf(path, sizeof path, "/proc/%d/cmdline", checkup->pid);
    FILE *file = fopen(path, "re");
    if (!file) {
        error_sys(err, errno, "cannot read lfcd's flags from %s", path);
        return;
    }
    while (getdelim(&word, &word_capacity, '\0', file) > 0) {
        argv = xgrow(argv, &capacity, argc + 2, sizeof *argv);
        argv[argc++] = xstrdup(word);
        argv[argc] = NULL;
    }
    fclose(file);
    free(word);

    snprintf(path, sizeof path, "/proc/%d/cwd", checkup->pid);
    if (argc && (chdir(path) == 0 || chdir("/") == 0))
        checkup->config = config_read((int)argc, argv, &checkup->flaws);
    while (argc)
        free(argv[--argc]);
    free(argv);
    if (!checkup->config)
        error_set(err, "lfcctl cannot read lfcd's flags, since their versions differ; use the "
                       "lfcctl that came with lfcd");
}

static void run_checks(struct checkup *checkup)
{
    for (size_t i = 0; i < ARRAY_LENGTH(checks); i++) {
        size_t before = json_array_size(checkup->report);

        checkup->check = checks[i].name;
        if (checks[i].run(checkup) && json_array_size(checkup->report) == before)
            checkup_pass(checkup);
    }
}

json_t *examine_lfcd(const char *socket, struct error *err)
{
    struct checkup checkup = {0};
    char *socket_path = realpath(socket, NULL);

    if (ask(socket, "/status", &checkup.status, err) == 0 &&
        ask(socket, "/peers", &checkup.peers, err) == 0 &&
        ask(socket, "/disks", &checkup.disks, err) == 0 && find_process(&checkup, socket, err) == 0)
        read_configuration(&checkup, err);
    if (checkup.config) {
        if (socket_path) { /* the default depends on lfcd's environment, which is not ours */
            free(checkup.config->admin_socket);
            checkup.config->admin_socket = xstrdup(socket_path);
        }
        checkup.report = json_array();
        run_checks(&checkup);
        config_release(&checkup.config);
    }
    free(socket_path);
    findings_free(&checkup.flaws);
    json_decref(checkup.status);
    json_decref(checkup.peers);
    json_decref(checkup.disks);
    return checkup.report;
}
