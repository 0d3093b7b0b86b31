/* The channel is a socket pair that keeps messages apart. Each is a word and perhaps some text. */
#include "lfcd/handover.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/auxv.h>
#include <sys/wait.h>
#include <unistd.h>

#include "admin/notify.h"
#include "base/alloc.h"
#include "base/listening.h"

/* The channel's descriptor, and then the text of listening_export(). */
#define HANDOVER_VARIABLE "LFCACHE_HANDOVER"

enum { STEP_PATIENCE_MS = 15000, EXIT_PATIENCE_MS = 500, DEATH_PATIENCE_MS = 5000 };
enum { MESSAGE_BYTES = 1024 };

static void say(int channel, const char *word, const char *text)
{
    char *line = xasprintf("%s %s", word, text);

    send(channel, line, strlen(line), MSG_NOSIGNAL); /* a failure shows when listening */
    free(line);
}

/* Returns the message's length, 0 if the other process has gone, or -1 if time ran out. */
static ssize_t hear(int channel, char line[MESSAGE_BYTES], int patience_ms)
{
    int ready;

    memset(line, 0, MESSAGE_BYTES);
    while ((ready = poll(&(struct pollfd){channel, POLLIN, 0}, 1, patience_ms)) < 0 &&
           errno == EINTR)
        continue;
    if (ready <= 0)
        return -1;
    ssize_t length = recv(channel, line, MESSAGE_BYTES - 1, 0);
    return MAX(length, 0);
}

/* The text after `word`, or NULL if the message is another. */
static const char *text_after(const char *line, const char *word)
{
    size_t length = strlen(word);

    return strncmp(line, word, length) == 0 && line[length] == ' ' ? line + length + 1 : NULL;
}

/* The old process. */

static const char *program_path(void)
{
    return (const char *)getauxval(AT_EXECFN); /* NOLINT(performance-no-int-to-ptr) */
}

/* A watchdog that names this process would not be fed by the next. */
static char **environment_with(char *variable)
{
    size_t count = 0, kept = 0;

    while (environ[count])
        count++;
    char **variables = xcalloc(count + 2, sizeof *variables);
    variables[kept++] = variable;
    for (size_t i = 0; i < count; i++)
        if (strncmp(environ[i], "WATCHDOG_PID=", strlen("WATCHDOG_PID=")) != 0 ||
            !notify_watchdog_ms())
            variables[kept++] = environ[i];
    return variables;
}

static int spawn(struct successor *successor, char **argv, int channel, struct error *err)
{
    posix_spawn_file_actions_t actions;
    struct buffer variable = {0};

    posix_spawn_file_actions_init(&actions);
    posix_spawn_file_actions_adddup2(&actions, channel, channel);
    buffer_printf(&variable, HANDOVER_VARIABLE "=%d", channel);
    listening_export(&actions, &variable);
    char **variables = environment_with(variable.data);
    int failure = posix_spawn(&successor->child, program_path(), &actions, NULL, argv, variables);

    free(variables);
    buffer_free(&variable);
    posix_spawn_file_actions_destroy(&actions);
    if (failure)
        successor->child = 0;
    return failure ? error_sys(err, failure, "cannot run %s", program_path()) : 0;
}

/* Killing a process that has ended leaves its status as it was. */
static int reap_child(struct successor *successor)
{
    int status = 0;

    if (successor->child && kill(successor->child, SIGKILL) == 0)
        waitpid(successor->child, &status, 0);
    successor->child = 0;
    return status;
}

static int explain_death(struct successor *successor, struct error *err)
{
    int status = reap_child(successor);

    if (!successor->pid && WIFEXITED(status))
        return error_set(err, "%s ended with status %d without taking over; see lfcd's messages",
                         program_path(), WEXITSTATUS(status));
    return error_set(err, "%s died before it was ready; see lfcd's messages", program_path());
}

/* Returns the text of the next message, or NULL if that is not `word`. */
static const char *expect(struct successor *successor, const char *word, char line[MESSAGE_BYTES],
                          struct error *err)
{
    ssize_t length = hear(successor->channel, line, STEP_PATIENCE_MS);
    const char *text = text_after(line, word), *failure = text_after(line, "failed");

    if (length < 0)
        error_set(err, "%s was not ready within %d seconds", program_path(),
                  STEP_PATIENCE_MS / 1000);
    else if (length == 0)
        explain_death(successor, err);
    else if (!text)
        error_set(err, "the new lfcd cannot start: %s", failure ? failure : line);
    return text;
}

int successor_start(struct successor *successor, char **argv, struct error *err)
{
    char line[MESSAGE_BYTES];
    const char *text;
    int ends[2];

    *successor = (struct successor){.channel = -1};
    if (socketpair(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0, ends) < 0)
        return error_sys(err, errno, "cannot make a channel to a new process");
    successor->channel = ends[0];
    int rc = spawn(successor, argv, ends[1], err);
    close(ends[1]);
    if (rc < 0 || !(text = expect(successor, "pid", line, err)))
        return -1;
    successor->pid = (pid_t)MAX(strtol(text, NULL, 10), 0);
    if (!(text = expect(successor, "opened", line, err)))
        return -1;
    snprintf(successor->version, sizeof successor->version, "%s", text);
    return 0;
}

int successor_let_serve(struct successor *successor, struct error *err)
{
    char line[MESSAGE_BYTES];

    say(successor->channel, "go", "");
    return expect(successor, "serving", line, err) ? 0 : -1;
}

/* While the channel is open the process exists, so its number is not another's. */
void successor_kill(struct successor *successor)
{
    char line[MESSAGE_BYTES];

    if (successor->pid && hear(successor->channel, line, EXIT_PATIENCE_MS) != 0) {
        kill(successor->pid, SIGKILL);
        while (hear(successor->channel, line, DEATH_PATIENCE_MS) > 0)
            continue;
    }
    reap_child(successor);
    successor_leave(successor);
}

void successor_leave(struct successor *successor)
{
    if (successor->child && successor->child != successor->pid)
        waitpid(successor->child, NULL, 0); /* it ended when it had forked */
    if (successor->channel >= 0)
        close(successor->channel);
    successor->channel = -1;
}

/* The new process. */

int predecessor_meet(void)
{
    const char *text = getenv(HANDOVER_VARIABLE);
    char *rest, pid[16];

    if (!text)
        return -1;
    int channel = (int)strtol(text, &rest, 10);
    if (rest == text || fcntl(channel, F_SETFD, FD_CLOEXEC) < 0)
        return -1;
    listening_import(rest);
    unsetenv(HANDOVER_VARIABLE);
    /* As an orphan this process goes to the service manager, which sees only its own children
     * end. The old process may drain for hours. */
    if (fork() > 0)
        _exit(EXIT_SUCCESS);
    snprintf(pid, sizeof pid, "%d", (int)getpid());
    say(channel, "pid", pid);
    return channel;
}

int predecessor_await(int channel, struct error *err)
{
    char line[MESSAGE_BYTES];

    listening_close_inherited();
    if (channel < 0)
        return 0;
    say(channel, "opened", PACKAGE_VERSION);
    hear(channel, line, -1);
    return text_after(line, "go") ? 0 : error_set(err, "the running lfcd gave up the upgrade");
}

void predecessor_dismiss(int channel)
{
    if (channel < 0)
        return;
    say(channel, "serving", "");
    close(channel);
}

void predecessor_report_failure(int channel, const char *text)
{
    if (channel >= 0)
        say(channel, "failed", text);
}
