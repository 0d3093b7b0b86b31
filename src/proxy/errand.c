#include "proxy/errand.h"

#include "base/alloc.h"

void errand_start_on(struct worker *worker, struct errand *errand)
{
    struct exchange *exchange = exchange_create(worker, NULL);

    errand->worker = worker;
    exchange->errand = errand;
    exchange->from = errand->from;
    exchange->is_routed = errand->is_routed;
    exchange->request = (struct request){
        .method = xstrdup("GET"),
        .url = errand->url,
        .fields = errand->fields,
        .is_get = true,
        .upload.has_ended = true,
    };
    errand->url = (struct url){0};
    errand->fields = (struct fields){0};
    exchange_begin(exchange, 0, NULL);
}

static void arrive(struct task *task)
{
    struct errand *errand = container_of(task, struct errand, task);

    errand_start_on(errand->worker, errand);
}

void errand_start(struct server *server, struct errand *errand)
{
    static atomic_size_t turn;

    errand->worker = server->workers[turn++ % server->worker_count];
    errand->task = (struct task){.run = arrive};
    loop_post(errand->worker->loop, &errand->task);
}

static void free_errand(struct errand *errand, UNUSED const struct exchange *exchange)
{
    free(errand);
}

void errand_revalidate(const struct exchange *exchange)
{
    static const char *const conditions[] = {"If-Match", "If-Modified-Since",   "If-None-Match",
                                             "If-Range", "If-Unmodified-Since", NULL};
    struct errand *errand = xcalloc(1, sizeof *errand);

    errand->url = url_copy(&exchange->request.url);
    errand->fields = fields_copy(&exchange->request.fields);
    fields_remove_each(&errand->fields, conditions);
    errand->from = exchange->from;
    errand->is_routed = exchange->is_routed;
    errand->is_content_with_head = true;
    errand->ended = free_errand;
    errand_start_on(exchange->worker, errand);
}
