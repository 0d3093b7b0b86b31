/* The doctor's check of DNS steering: lfcd's own resolver must not steer lfcd. */
#include <string.h>

#include "base/alloc.h"
#include "lfcctl/doctor/checkup.h"
#include "net/guard.h"
#include "net/resolver.h"

enum { MAX_QUESTIONS = 256, PATIENCE_MS = 5000 };

struct survey {
    struct loop *loop;
    struct timer deadline;
    size_t unanswered, resolved, looping;
    const char *example; /* of a name that leads to this host */
};

struct question {
    struct survey *survey;
    struct resolution resolution;
    char *name;
    bool is_answered;
};

static bool is_steered_to(const struct config *config)
{
    const struct address *listeners = config->listen.items;

    for (size_t i = 0; i < config->listen.count; i++)
        if (address_port(&listeners[i]) == 80)
            return true;
    return config->tls_relay.count > 0;
}

static void take_answer(struct task *task)
{
    struct question *question = container_of(task, struct question, resolution.answered);
    const struct addresses *addresses = &question->resolution.addresses;
    struct survey *survey = question->survey;

    question->is_answered = true;
    survey->resolved += addresses->count > 0;
    if (addresses->count && guard_is_local(&addresses->items[0])) {
        survey->looping++;
        survey->example = question->name;
    }
    if (--survey->unanswered == 0)
        loop_stop(survey->loop);
}

static void give_up(struct timer *timer)
{
    loop_stop(container_of(timer, struct survey, deadline)->loop);
}

/* A name that a pattern such as "*.example.org" covers. The caller frees it. */
static char *instance_of(const char *pattern)
{
    char *name = xstrdup(pattern), *wildcard = strchr(name, '*');

    if (wildcard)
        *wildcard = '1';
    return name;
}

static void report(struct checkup *checkup, const struct survey *survey)
{
    if (survey->looping)
        checkup_note(checkup, SEVERITY_PROBLEM, "Give lfcd a resolver other than the clients'.",
                     "lfcd's resolver leads %zu of the rules' names back to this host, such as %s",
                     survey->looping, survey->example);
    else if (!survey->resolved)
        checkup_note(checkup, SEVERITY_PROBLEM, "See that lfcd's resolver answers this host.",
                     "none of the rules' names can be resolved");
}

bool check_dns(struct checkup *checkup)
{
    size_t total;
    const char *const *patterns = rules_steered(checkup->config->rules, &total);
    size_t count = MIN(total, MAX_QUESTIONS);
    struct survey survey = {.deadline.expired = give_up, .unanswered = count};

    if (!count || !is_steered_to(checkup->config) ||
        !(survey.loop = loop_create(&(struct error){0})))
        return false;

    struct resolver *resolver = resolver_create(checkup->config, &(struct error){0});
    if (!resolver) {
        loop_destroy(survey.loop);
        return false;
    }

    struct question *questions = xcalloc(count, sizeof *questions);
    for (size_t i = 0; i < count; i++) {
        struct question *question = &questions[i];

        *question = (struct question){
            .survey = &survey,
            .resolution = {.loop = survey.loop, .answered.run = take_answer},
            .name = instance_of(patterns[i * total / count]),
        };
        if (resolver_ask(resolver, checkup->config, question->name, &question->resolution))
            loop_post(survey.loop, &question->resolution.answered);
    }
    loop_set_timer(survey.loop, &survey.deadline, PATIENCE_MS);
    loop_run(survey.loop);
    report(checkup, &survey);

    for (size_t i = 0; i < count; i++) {
        if (!questions[i].is_answered)
            resolver_cancel(resolver, &questions[i].resolution);
        free(questions[i].name);
    }
    free(questions);
    resolver_destroy(resolver);
    loop_cancel_timer(survey.loop, &survey.deadline);
    loop_destroy(survey.loop);
    return true;
}
