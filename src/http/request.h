/* A request: what its head means (RFC 9110), and as much of its body as is at hand. */
#pragma once

#include "http/parser.h"
#include "http/url.h"

/* The part of a request's body that has arrived and is not yet sent on. */
struct upload {
    struct buffer data;
    bool has_ended;
};

struct request {
    char *method;
    struct url url;       /* its text is NULL if the request named none */
    struct fields fields; /* end to end, without Host and the body's framing */
    char *upgrade;        /* the protocol that it asks to switch to, or NULL */
    bool is_get, is_head, is_connect;
    bool is_opaque;       /* a connection without HTTP, which is treated as a CONNECT */
    bool is_origin_form;  /* the URL's authority comes from Host */
    bool is_about_server; /* OPTIONS * */
    bool is_http_1_0, keeps_alive;
    bool has_body, expects_continue;
    uint64_t body_bytes; /* LENGTH_UNKNOWN if chunked */
    struct upload upload;
};

/* Returns 0, or the status with which to refuse. Either way the caller frees the request. */
unsigned request_read(struct request *request, const struct head *head, struct error *err);

/* One of lfcd's own, without a body. It takes the URL and the fields over. */
struct request request_make(const char *method, struct url url, struct fields fields);

void request_free(struct request *request);

/* RFC 9110, section 9.2. */
bool method_is_safe(const char *method);
bool method_is_idempotent(const char *method);
