#include "sniffer/protocols/http_queue.h"

#include <string.h>

enum { MAX_REQUESTS = 4096, MAX_DOUBTED = 512 };

struct http_doubted {
    struct list replies;
    size_t count;
    bool is_broken_off; /* the last of them */
};

const char *http_request_url(const struct http_request *request)
{
    return request->method + strlen(request->method) + 1;
}

const char *http_request_ranges(const struct http_request *request)
{
    const char *url = http_request_url(request);

    return url + strlen(url) + 1;
}

static const char *several_ranges(const struct fields *fields)
{
    const char *range = fields_get(fields, "Range");

    return range && strchr(range, ',') && strlen(range) <= LONGEST_RANGES ? range : "";
}

void http_queue_add(struct budget *budget, struct http_queue *queue, const struct chunk *start,
                    const struct http_head *head, const char *url)
{
    const char *method = head->method, *ranges = several_ranges(&head->fields);
    size_t url_bytes = strnlen(url, LONGEST_URL);

    if (queue->has_orphan && seq_distance(start->seq, queue->orphan_ack) > 0 && !*method)
        return;
    queue->has_orphan = false;
    if (queue->count == MAX_REQUESTS) {
        http_queue_drop_first(budget, queue);
        queue->has_gaps = queue->may_lack_requests = true;
    }

    struct http_request *request =
        budget_alloc(budget, sizeof *request + strlen(method) + url_bytes + strlen(ranges) + 3);
    request->time_us = start->time_us;
    request->ack = start->ack;
    request->is_authorized = fields_get(&head->fields, "Authorization") != NULL;

    char *url_end = mempcpy(stpcpy(request->method, method) + 1, url, url_bytes);
    memcpy(url_end + 1, ranges, strlen(ranges) + 1);
    if (queue->last && queue->last->ack == request->ack)
        queue->is_pipelined = true;
    *(queue->last ? &queue->last->next : &queue->first) = request;
    queue->last = request;
    queue->count++;
}

void http_queue_note_loss(struct http_queue *queue, enum side sender)
{
    queue->has_gaps = true;
    if (sender == SERVER)
        queue->may_lack_replies = true;
    else if (queue->last)
        queue->last->may_hide_more = true;
    else
        queue->may_lack_requests = true;
}

void http_queue_note_unseen(struct http_queue *queue, const struct chunk *reply)
{
    if (queue->first && queue->first->ack == reply->seq)
        queue->is_pipelined = true;
    else
        queue->may_lack_requests |= queue->may_lack_replies;
}

static void resolve_doubt(struct budget *budget, struct http_queue *queue, bool was_right)
{
    if (!queue->doubted)
        return;
    list_for_each(reply, &queue->doubted->replies, struct transfer, link) {
        if (!was_right) {
            transfer_set_text(reply, &reply->record.method, NULL);
            transfer_set_text(reply, &reply->record.url, NULL);
        }
        list_remove(&reply->link);
        transfer_finish(reply, reply->record.complete);
    }
    budget_free(budget, queue->doubted);
    queue->doubted = NULL;
}

static bool was_sent_before(const struct http_request *request, const struct chunk *reply)
{
    return request && !seq_is_ahead(reply->seq, request->ack, WINDOW_BYTES);
}

/* Decides whether it is sure, or a guess, that the reply answers the first request. */
static void weigh_match(struct budget *budget, struct http_queue *queue, const struct chunk *reply)
{
    const struct http_request *request = queue->first;
    bool is_in_turn = !queue->is_pipelined && !queue->doubted &&
                      (request->ack == reply->seq || request->had_interim || !*request->method);
    bool has_no_rival = !was_sent_before(request->next, reply);

    if (is_in_turn || (!queue->may_lack_requests && (!queue->may_lack_replies || has_no_rival))) {
        queue->may_lack_replies = false;
        resolve_doubt(budget, queue, true);
        return;
    }
    if (queue->doubted && queue->doubted->count >= MAX_DOUBTED)
        resolve_doubt(budget, queue, false);
    if (!queue->doubted) {
        queue->doubted = budget_alloc(budget, sizeof *queue->doubted);
        list_init(&queue->doubted->replies);
    }
}

const struct http_request *http_queue_match(struct budget *budget, struct http_queue *queue,
                                            const struct chunk *start)
{
    while (!queue->is_pipelined && queue->first && was_sent_before(queue->first->next, start)) {
        if (queue->may_lack_replies || !*queue->first->method)
            http_queue_drop_first(budget, queue);
        else
            queue->is_pipelined = true;
    }
    if (queue->first && (!queue->has_gaps || was_sent_before(queue->first, start))) {
        weigh_match(budget, queue, start);
        return queue->first;
    }
    resolve_doubt(budget, queue, false);
    queue->has_orphan = queue->has_gaps = queue->may_lack_requests = true;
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
    queue->may_lack_requests |= request->may_hide_more;
    if (--queue->count == 0)
        queue->last = NULL;
    budget_free(budget, request);
}

void http_queue_finish(struct http_queue *queue, struct transfer *reply, bool reached_end)
{
    if (!queue->doubted) {
        transfer_finish(reply, reached_end);
        return;
    }
    reply->record.complete = reached_end;
    list_push_back(&queue->doubted->replies, &reply->link);
    queue->doubted->count++;
    queue->doubted->is_broken_off = !reached_end;
}

/* Hidden requests would have left replies over, unless as many replies were hidden too. */
void http_queue_close(struct budget *budget, struct http_queue *queue)
{
    resolve_doubt(budget, queue,
                  queue->doubted && !queue->doubted->is_broken_off && !queue->first &&
                      !queue->may_lack_replies);
    while (queue->first)
        http_queue_drop_first(budget, queue);
}
