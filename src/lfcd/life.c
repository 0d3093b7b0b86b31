#include "lfcd/life.h"

#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/listening.h"
#include "base/message.h"
#include "lfcd/handover.h"

enum {
    DRAIN_CHECK_MS = 20,
    TRIM_SECONDS = 10,
    /* To close a connection just as its client sends a request would fail that request. */
    UPGRADE_IDLE_MS = 5000,
};

static sigset_t handled_signals(void)
{
    sigset_t signals;

    sigemptyset(&signals);
    sigaddset(&signals, SIGHUP);
    sigaddset(&signals, SIGINT);
    sigaddset(&signals, SIGTERM);
    sigaddset(&signals, SIGUSR2);
    return signals;
}

void life_take_over_signals(void)
{
    sigset_t signals = handled_signals();

    signal(SIGPIPE, SIG_IGN);
    signal(SIGXFSZ, SIG_IGN);
    pthread_sigmask(SIG_BLOCK, &signals, NULL);
}

static void reload(struct server *server)
{
    struct error err;

    if (server_reload(server, &err) < 0)
        message("the configuration stays as it was: %s", err.text);
    else
        message("reloaded the configuration");
}

static void take_back(struct server *server, struct admin *admin)
{
    struct error err;

    if (server_take_back(server, &err) < 0)
        message("%s; restart lfcd soon", err.text);
    if (admin_resume(admin, &err) < 0)
        message("%s; restart lfcd soon", err.text);
}

static int hand_over(struct server *server, struct admin *admin, char **argv,
                     struct upgrade_outcome *outcome)
{
    struct successor successor;

    if (getpid() == 1)
        return error_set(&outcome->err, "lfcd is the first process of a container, which would end "
                                        "with it; replace the container instead");
    if (successor_start(&successor, argv, &outcome->err) < 0) {
        successor_kill(&successor);
        return -1;
    }
    admin_pause(admin);
    server_hand_over(server);
    if (successor_let_serve(&successor, &outcome->err) < 0) {
        successor_kill(&successor);
        take_back(server, admin);
        return -1;
    }
    outcome->pid = successor.pid;
    snprintf(outcome->version, sizeof outcome->version, "%s", successor.version);
    successor_leave(&successor);
    return 0;
}

/* Returns whether another process serves now. */
static bool upgrade(struct server *server, struct admin *admin, char **argv)
{
    struct upgrade_outcome outcome = {0};

    if (hand_over(server, admin, argv, &outcome) < 0) {
        error_wrap(&outcome.err, "the upgrade failed, and the running lfcd carries on");
        message("%s", outcome.err.text);
    } else {
        message("upgraded: process %d serves now, and %d drains", (int)outcome.pid, (int)getpid());
    }
    admin_report_upgrade(admin, &outcome);
    return outcome.pid != 0;
}

static int64_t drain_deadline_ms(struct server *server)
{
    struct config *config = server_config(server);
    int64_t deadline_ms = clock_monotonic_ms() + config->drain_timeout_ms;

    config_release(&config);
    return deadline_ms;
}

/* A process that has been replaced has no deadline until it is told to stop. */
static void drain(struct server *server, struct admin *admin, bool is_replaced)
{
    int64_t deadline_ms = is_replaced ? INT64_MAX : drain_deadline_ms(server);
    struct timespec pause = {.tv_nsec = DRAIN_CHECK_MS * 1000000L};
    sigset_t signals = handled_signals();

    listening_close_kept();
    server_drain(server);
    admin_drain(admin);
    while (!server_is_drained(server, deadline_ms == INT64_MAX ? UPGRADE_IDLE_MS : 0) &&
           clock_monotonic_ms() < deadline_ms) {
        int received = sigtimedwait(&signals, NULL, &pause);

        if (received == SIGTERM || received == SIGINT)
            deadline_ms = MIN(deadline_ms, drain_deadline_ms(server));
    }
}

/* By itself, glibc gives back only the end of a heap, so each thread's would stay as large as in
 * the worst burst that it has seen. */
static void return_free_memory(void)
{
#ifdef __GLIBC__
    malloc_trim(0);
#endif
}

static int await_signal(void)
{
    sigset_t signals = handled_signals();
    int received;

    while ((received = sigtimedwait(&signals, NULL, &(struct timespec){TRIM_SECONDS, 0})) < 0)
        return_free_memory();
    return received;
}

void life_run(struct server *server, struct admin *admin, char **argv)
{
    bool is_replaced = false;
    int received;

    while (!is_replaced && (received = await_signal()) != SIGTERM && received != SIGINT) {
        if (received == SIGHUP)
            reload(server);
        else
            is_replaced = upgrade(server, admin, argv);
    }
    drain(server, admin, is_replaced);
}
