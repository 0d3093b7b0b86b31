/* libcurl on a worker's loop, with its pool of connections to origins. */
#pragma once

#include <curl/curl.h>

#include "base/loop.h"

struct driver;

struct transfer {
    CURL *handle;
    bool sends;           /* a body, which goes on while receiving is paused */
    size_t receive_bytes; /* the most that libcurl reads at once; driver_add() sets or lowers it */
    /* Outside libcurl's own callbacks, so it may remove the transfer. */
    void (*ended)(struct transfer *transfer, CURLcode result);

    /* The driver's own. */
    bool is_paused;
    struct origin_socket *socket; /* or NULL */
};

struct driver *driver_create(struct loop *loop, struct error *err);
void driver_destroy(struct driver *driver);

/* Further transfers to a host wait for one of so many connections. */
void driver_limit_host_connections(struct driver *driver, long count);

/* How much to read at once. A few fast transfers save system calls by large reads; many must be
 * small to fit in memory. */
size_t driver_receive_bytes(size_t transfers);

/* Neither may be called from one of libcurl's callbacks. Removing frees the handle. */
bool driver_add(struct driver *driver, struct transfer *transfer);
void driver_remove(struct driver *driver, struct transfer *transfer);

/* Stops or resumes receiving, from a callback too. Resuming may call back at once. */
void driver_pause(struct transfer *transfer, bool is_paused);
