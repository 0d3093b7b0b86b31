/* libcurl on a worker's loop, with its pool of connections to origins. */
#pragma once

#include <curl/curl.h>

#include "base/address.h"
#include "base/loop.h"

struct engine;

struct transfer {
    CURL *handle;
    size_t receive_bytes; /* the most that libcurl reads at once; set by engine_add() */
    /* Outside libcurl's own callbacks, so it may remove the transfer. */
    void (*ended)(struct transfer *transfer, CURLcode result);
};

struct engine *engine_create(struct loop *loop, struct error *err);
void engine_destroy(struct engine *engine);

/* Neither may be called from one of libcurl's callbacks. Removing frees the handle. */
bool engine_add(struct engine *engine, struct transfer *transfer);
void engine_remove(struct engine *engine, struct transfer *transfer);

/* Addresses that failed lately, so that a host's others are tried first. */
void engine_note_failure(struct engine *engine, const struct address *address);
bool engine_has_failed(const struct engine *engine, const struct address *address);
