/* The requests that await their replies on one connection. Replies come in order, but once the
 * capture has missed something, counting is not enough. Acknowledgment numbers then tell more: a
 * reply cannot have begun before its request was sent and, unless the client pipelines, it begins
 * exactly where the request's acknowledgment points.
 *
 * With pipelining, a hole may hide any number of messages. Later replies are matched as if it hid
 * the fewest, and are held back until requests and replies come out even. If they do not, the
 * replies are logged without a URL, since a wrong one is worse. */
#pragma once

#include "sniffer/protocols/http_head.h"

struct http_request {
    struct http_request *next;
    int64_t time_us;
    uint32_t ack;
    bool may_hide_more : 1; /* a hole follows */
    bool had_interim : 1;   /* a 1xx reply, so that the final one begins later */
    bool is_authorized : 1;
    /* And after it the URL and any list of several ranges; each "" if it was not captured. */
    char method[];
};

/* A zeroed queue is empty. */
struct http_queue {
    struct http_request *first, *last;
    struct http_doubted *doubted; /* NULL unless the last match was a guess */
    uint32_t orphan_ack; /* the requests before it have had their replies, if `has_orphan` */
    uint16_t count;
    bool has_orphan : 1, is_pipelined : 1;
    bool has_gaps : 1;
    bool may_lack_requests : 1, may_lack_replies : 1; /* before the first in the queue */
};

const char *http_request_url(const struct http_request *request);
const char *http_request_ranges(const struct http_request *request);

/* `start` is where the message began, and its data is not used. */
void http_queue_add(struct budget *budget, struct http_queue *queue, const struct chunk *start,
                    const struct http_head *head, const char *url);

/* Messages from `sender` may have passed unseen. */
void http_queue_note_loss(struct http_queue *queue, enum side sender);

/* The reply about to be matched acknowledges a request that has not been added. */
void http_queue_note_unseen(struct http_queue *queue, const struct chunk *reply);

/* The request that a reply answers, now the first in the queue, or NULL if it was not captured. */
const struct http_request *http_queue_match(struct budget *budget, struct http_queue *queue,
                                            const struct chunk *start);

/* How far after `seq` the reply to the first request must begin, or -1 if there is no telling. */
int32_t http_queue_next_reply(const struct http_queue *queue, uint32_t seq);

void http_queue_drop_first(struct budget *budget, struct http_queue *queue);

/* Like transfer_finish(), for the reply that was last matched. */
void http_queue_finish(struct http_queue *queue, struct transfer *reply, bool reached_end);

void http_queue_close(struct budget *budget, struct http_queue *queue);
