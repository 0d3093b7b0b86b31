/* libcurl on a worker's loop, with its pool of connections to origins. */
#pragma once

#include <curl/curl.h>

#include "base/address.h"
#include "base/loop.h"

struct driver;

struct transfer {
    CURL *handle;
    size_t receive_bytes; /* the most that libcurl reads at once; set by driver_add() */
    /* Outside libcurl's own callbacks, so it may remove the transfer. */
    void (*ended)(struct transfer *transfer, CURLcode result);
};

struct driver *driver_create(struct loop *loop, struct error *err);
void driver_destroy(struct driver *driver);

/* Further transfers to a host wait for one of so many connections. */
void driver_limit_host_connections(struct driver *driver, long count);

/* Neither may be called from one of libcurl's callbacks. Removing frees the handle. */
bool driver_add(struct driver *driver, struct transfer *transfer);
void driver_remove(struct driver *driver, struct transfer *transfer);

/* Addresses that failed lately, so that a host's others are tried first. */
void driver_note_failure(struct driver *driver, const struct address *address);
bool driver_has_failed(const struct driver *driver, const struct address *address);
