/* A client's request, read from libmicrohttpd and checked. */
#pragma once

#include "http/fields.h"
#include "http/url.h"

struct MHD_Connection;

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
    bool has_body;
    uint64_t body_bytes; /* LENGTH_UNKNOWN if chunked */
    struct upload upload;
};

struct request_line {
    const char *method, *target, *version;
};

/* Call with the library's own copy of the target, before the fields are parsed. It spoils that. */
void request_prepare(struct MHD_Connection *connection, char *target);

/* Returns 0, or the status with which to refuse. Either way the caller frees the request. */
unsigned request_read(struct request *request, struct MHD_Connection *connection,
                      const struct request_line *line, struct error *err);

void request_free(struct request *request);

/* RFC 9110, section 9.2. */
bool method_is_safe(const char *method);
bool method_is_idempotent(const char *method);
