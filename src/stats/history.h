/* What the cache has saved, over all of lfcd's runs: totals, a timeline, and traffic by service,
 * file and reason. It also holds this run's usage, which is never saved, as it names clients. Any
 * thread may call any function. */
#pragma once

#include "base/address.h"
#include "stats/counters.h"
#include "stats/usage.h"
#include "stats/verdicts.h"

struct history;

struct history *history_create(size_t worker_count);
void history_destroy(struct history *history);

struct ended_request {
    const struct address *client; /* NULL for one of lfcd's own */
    const char *url, *key;        /* `key` is NULL for one that the cache had no part in */
    bool masks_query;
    struct verdict verdict;
    struct traffic traffic;
};

/* Shows after the next update. One worker never waits for another. */
void history_note(struct history *history, size_t worker, const struct ended_request *request);

struct verdict history_verdict(struct history *history, const char *key);

/* Takes in this run's counters, and the requests that have been noted. */
void history_update(struct history *history, const struct counters *sum);

/* Adds members to an open object, with at most `max_files` files. */
void history_write(struct history *history, size_t max_files, struct buffer *out);

/* As usage_write(). */
void history_write_usage(struct history *history, enum usage_kind kind, struct buffer *out);

/* Takes in the earlier runs. A missing file is no failure; one from a newer version has the code
 * EPROTO. These two block. */
int history_load(struct history *history, const char *path, struct error *err);
int history_save(struct history *history, const char *path, struct error *err);
