#include "sniffer/protocols/http_queue.h"

#include <string.h>

enum { MOST_REQUESTS = 4096 };

const char *http_request_url(const struct http_request *request)
{
    return request->method + strlen(request->method) + 1;
}

void http_queue_add(struct budget *budget, struct http_queue *queue, const struct chunk *start,
                    const char *method, const char *url)
{
    size_t url_bytes = strnlen(url, LONGEST_URL);

    if (queue->has_orphan && seq_distance(start->seq, queue->orphan_ack) > 0 && !*method)
        return;
    queue->has_orphan = false;
    if (queue->count == MOST_REQUESTS) {
        http_queue_drop_first(budget, queue);
        queue->has_gaps = true;
    }

    struct http_request *request =
        budget_alloc(budget, sizeof *request + strlen(method) + url_bytes + 2);
    request->time_us = start->time_us;
    request->ack = start->ack;
    memcpy(stpcpy(request->method, method) + 1, url, url_bytes);
    if (queue->last && queue->last->ack == request->ack)
        queue->is_pipelined = true;
    *(queue->last ? &queue->last->next : &queue->first) = request;
    queue->last = request;
    queue->count++;
}

const struct http_request *http_queue_match(struct budget *budget, struct http_queue *queue,
                                            const struct chunk *start)
{
    while (queue->has_gaps && !queue->is_pipelined && queue->first && queue->first->next &&
           seq_distance(queue->first->next->ack, start->seq) >= 0)
        http_queue_drop_first(budget, queue);
    if (queue->first &&
        !(queue->has_gaps && seq_is_ahead(start->seq, queue->first->ack, WINDOW_BYTES)))
        return queue->first;
    queue->has_orphan = queue->has_gaps = true;
    queue->orphan_ack = start->ack;
    return NULL;
}

int32_t http_queue_next_reply(const struct http_queue *queue, uint32_t seq)
{
    return queue->first && !queue->is_pipelined ? MAX(seq_distance(seq, queue->first->ack), -1)
                                                : -1;
}

void http_queue_drop_first(struct budget *budget, struct http_queue *queue)
{
    struct http_request *request = queue->first;

    queue->first = request->next;
    if (--queue->count == 0)
        queue->last = NULL;
    budget_free(budget, request);
}
