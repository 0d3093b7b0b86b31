/* What the cache has saved, over all of lfcd's runs: totals, a timeline, and traffic by rule, file
 * and reason. Any thread may call any function. */
#pragma once

#include "stats/counters.h"
#include "stats/ranking.h"

struct history;

struct history *history_create(void);
void history_destroy(struct history *history);

struct ended_request {
    const char *url, *key, *rule; /* `rule` may be NULL */
    bool masks_query;
    enum refusal refusal;
    uint64_t bytes, bytes_saved;
};

void history_note(struct history *history, const struct ended_request *request);

/* Why the latest request for this key stored nothing. Old reasons are forgotten. */
enum refusal history_refusal(struct history *history, const char *key);

/* Brings the totals and the timeline up to this run's counters. */
void history_update(struct history *history, const struct counters *sum);

/* Adds members to an open object, with at most `most_files` files. */
void history_write(struct history *history, size_t most_files, struct buffer *out);

/* Takes in the earlier runs. A missing file is no failure; one from a newer version has the code
 * EPROTO. These two block. */
int history_load(struct history *history, const char *path, struct error *err);
int history_save(struct history *history, const char *path, struct error *err);
