/* Where the directory's state is kept. A store offers small atomic steps, from any thread and for
 * any number of hosts that share it; what they mean together is decided in answer.c.
 *
 * A store that finds it may have lost something forgets every member, which voids their
 * generations and makes them announce again. Each step returns 0, or -1 with `err` set. */
#pragma once

#include "peer/directory/messages.h"

enum { STATE_NOTICES_KEPT = 10000 };

struct generations {
    uint64_t *items;
    size_t count, capacity;
};

struct state_query {
    uint64_t unit, asker;
    enum directory_intent intent; /* DIRECTORY_RELEASE counts as DIRECTORY_PEEK */
    int64_t lease_ms;
};

/* All that is listed for a unit, including the asker and nodes that have gone. */
struct state_entry {
    uint64_t size, filler;
    struct generations holders; /* in order of announcement; appended to */
};

struct state;

struct state_ops {
    void (*close)(struct state *);

    /* Called a few times a second by one thread: reconnects, notices and repairs a loss, and ends
     * the membership of nodes that have been silent for `silence_ms`. */
    int (*tend)(struct state *, int64_t silence_ms, struct error *);

    /* Adds a member, displacing any other at its address. */
    int (*join)(struct state *, struct directory_member *, struct error *);
    /* Updates the member and raises the epoch. *known is false for a void generation. */
    int (*beat)(struct state *, struct directory_member *, uint64_t epoch, bool *known,
                struct error *);
    int (*leave)(struct state *, uint64_t generation, struct error *);
    /* The notice serial is at least 1. */
    int (*progress)(struct state *, struct directory_progress *, struct error *);
    /* Fills in reply->members. */
    int (*members)(struct state *, struct directory_reply *, struct error *);

    int (*publish)(struct state *, struct directory_notice *, struct error *);
    /* Fills in reply->notices with the first DIRECTORY_MAX_NOTICES after a serial. */
    int (*notices)(struct state *, uint64_t after, struct directory_reply *, struct error *);

    /* Applies changes in order. Repeating one does no harm. */
    int (*change)(struct state *, const struct directory_change *, size_t count, int64_t lease_ms,
                  struct error *);
    /* Reads an entry and, in the same step, makes the asker its filler if the intent allows. */
    int (*look_up)(struct state *, const struct state_query *, struct state_entry *,
                   struct error *);
    /* The unit with the most holders, if any has two. */
    int (*richest)(struct state *, uint64_t *unit, bool *found, struct error *);
    /* Drops a holding, unless it is the unit's last. */
    int (*take)(struct state *, uint64_t unit, uint64_t holder, bool *taken, struct error *);

    /* Appends the generations that hold anything, perhaps repeatedly. */
    int (*holders)(struct state *, struct generations *, struct error *);
    /* Drops a batch of a generation's holdings, small enough not to hold up look-ups. */
    int (*forget)(struct state *, uint64_t generation, bool *more, struct error *);
};

struct state {
    const struct state_ops *ops;
    bool is_remote; /* its steps wait for the network */
};

/* `location` is the path of an SQLite file, or redis://[[USER]:PASSWORD@]HOST[:PORT][,HOST...].
 * Redis need not be running yet. */
struct state *state_open(const char *location, struct error *err);

/* For the stores: every step of one, from functions named PREFIX_STEP. */
#define STATE_OPS(prefix)                                                                          \
    {                                                                                              \
        .close = prefix##_close, .tend = prefix##_tend, .join = prefix##_join,                     \
        .beat = prefix##_beat, .leave = prefix##_leave, .progress = prefix##_progress,             \
        .members = prefix##_members, .publish = prefix##_publish, .notices = prefix##_notices,     \
        .change = prefix##_change, .look_up = prefix##_look_up, .richest = prefix##_richest,       \
        .take = prefix##_take, .holders = prefix##_holders, .forget = prefix##_forget,             \
    }

struct state *state_open_sqlite(const char *path, struct error *err);
struct state *state_open_redis(const char *servers, struct error *err);
void generations_add(struct generations *list, uint64_t generation);

/* Append a stored record to a reply, unless it is damaged or the reply is full. */
void state_add_member(struct directory_reply *reply, const void *record, size_t bytes);
void state_add_notice(struct directory_reply *reply, uint64_t serial, const void *record,
                      size_t bytes);

/* The record to store; the caller frees it. */
struct buffer state_member_record(struct directory_member *member);
struct buffer state_notice_record(struct directory_notice *notice);
