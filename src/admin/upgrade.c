#include "admin/upgrade.h"

#include <signal.h>
#include <unistd.h>

#include "admin/answers.h"
#include "base/alloc.h"
#include "base/json.h"

struct upgrade_requests {
    pthread_mutex_t lock;
    pthread_cond_t answered;
    uint64_t answers;
    bool is_final;
    struct upgrade_outcome outcome;
};

struct upgrade_requests *upgrade_requests_create(void)
{
    struct upgrade_requests *requests = xmalloc(sizeof *requests);

    *requests = (struct upgrade_requests){.lock = PTHREAD_MUTEX_INITIALIZER,
                                          .answered = PTHREAD_COND_INITIALIZER};
    return requests;
}

void upgrade_requests_destroy(struct upgrade_requests *requests)
{
    free(requests);
}

void upgrade_requests_answer(struct upgrade_requests *requests,
                             const struct upgrade_outcome *outcome, bool is_final)
{
    pthread_mutex_lock(&requests->lock);
    if (!requests->is_final) {
        requests->outcome = *outcome;
        requests->is_final = is_final;
        requests->answers++;
    }
    pthread_cond_broadcast(&requests->answered);
    pthread_mutex_unlock(&requests->lock);
}

static struct upgrade_outcome ask(struct upgrade_requests *requests)
{
    pthread_mutex_lock(&requests->lock);
    uint64_t answers = requests->answers;
    kill(getpid(), SIGUSR2);
    while (requests->answers == answers && !requests->is_final)
        pthread_cond_wait(&requests->answered, &requests->lock);
    struct upgrade_outcome outcome = requests->outcome;
    pthread_mutex_unlock(&requests->lock);
    return outcome;
}

int answer_upgrade(struct inquiry *inquiry, struct error *err)
{
    struct upgrade_outcome outcome = ask(inquiry->server->upgrade_requests);

    if (!outcome.pid)
        return error_set(err, "%s", outcome.err.text);
    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "version", outcome.version);
    json_add_number(&inquiry->out, "pid", (uint64_t)outcome.pid);
    json_add_number(&inquiry->out, "old_pid", (uint64_t)getpid());
    json_add_number(&inquiry->out, "old_connections", server_connections(inquiry->server));
    inquiry_end_line(inquiry);
    return 0;
}
