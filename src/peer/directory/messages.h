/* The directory's requests and replies. */
#pragma once

#include "peer/directory/directory.h"
#include "peer/rpc/wire.h"

#define DIRECTORY_PATH "/directory"

enum {
    DIRECTORY_MAX_CHANGES = 256, /* keeps short the time that a batch holds up look-ups */
    DIRECTORY_MAX_NOTICES = 32,
    DIRECTORY_MAX_REQUEST_BYTES = 16384,
    DIRECTORY_STATUS_OK = 200,
    DIRECTORY_STATUS_UNKNOWN_GENERATION = 410,
    DIRECTORY_STATUS_STORE_FAILED = 503,
};

enum directory_verb {
    DIRECTORY_HEARTBEAT, /* joins, if the generation is 0 */
    DIRECTORY_LEAVE,
    DIRECTORY_ANNOUNCE,
    DIRECTORY_LOOK_UP,
    DIRECTORY_TAKE_VICTIM,
    DIRECTORY_PUBLISH,
};

/* Each side's latest values in a heartbeat. */
struct directory_progress {
    uint64_t roster;        /* changes with the set of members; a node sends 0 to get the list */
    uint64_t notice_serial; /* a node sends 0 to skip all notices so far */
    uint64_t epoch;         /* for `lac`: the highest that any node has reported */
};

struct directory_request {
    enum directory_verb verb;
    uint64_t generation;
    struct directory_member member; /* heartbeat */
    struct directory_progress progress;
    struct directory_change *changes; /* announce */
    size_t change_count;
    uint64_t unit; /* look up */
    enum directory_intent intent;
    struct directory_notice *notice; /* publish */
};

struct directory_reply {
    uint64_t generation; /* heartbeat */
    struct directory_progress progress;
    struct directory_member *members; /* none, if the node has the current list */
    size_t member_count;
    struct directory_notice *notices;
    size_t notice_count;
    struct directory_answer answer; /* look up */
    struct directory_victim victim;
};

/* Read into zeroed structures, and free them whether or not that succeeds. */
void wire_request(struct wire *wire, struct directory_request *request);
void wire_reply(struct wire *wire, enum directory_verb verb, struct directory_reply *reply);
void directory_request_free(struct directory_request *request);
void directory_reply_free(struct directory_reply *reply);

/* Stores keep these two as they travel, a notice without its serial. */
void wire_member(struct wire *wire, struct directory_member *member);
void wire_notice(struct wire *wire, struct directory_notice *notice);
