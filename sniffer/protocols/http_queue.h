/* The requests that await their replies on one connection. Replies come in order, but once the
 * capture has missed something, counting is not enough. Acknowledgment numbers then tell more: a
 * reply cannot have begun before its request was sent and, unless the client pipelines, it begins
 * exactly where the request's acknowledgment points. */
#pragma once

#include "sniffer/protocols/http_head.h"

struct http_request {
    struct http_request *next;
    int64_t time_us;
    uint32_t ack;
    char method[]; /* and after it the URL; both "" if they were not captured */
};

/* A zeroed queue is empty. */
struct http_queue {
    struct http_request *first, *last;
    uint32_t orphan_ack; /* the requests before it have had their replies, if `has_orphan` */
    uint16_t count;
    bool has_orphan : 1, is_pipelined : 1;
    bool has_gaps : 1; /* for the owner to set */
};

const char *http_request_url(const struct http_request *request);

/* `start` is where the message began, and its data is not used. */
void http_queue_add(struct budget *budget, struct http_queue *queue, const struct chunk *start,
                    const char *method, const char *url);

/* The request that a reply answers, now the first in the queue, or NULL if it was not captured. */
const struct http_request *http_queue_match(struct budget *budget, struct http_queue *queue,
                                            const struct chunk *start);

/* How far after `seq` the reply to the first request must begin, or -1 if there is no telling. */
int32_t http_queue_next_reply(const struct http_queue *queue, uint32_t seq);

void http_queue_drop_first(struct budget *budget, struct http_queue *queue);
