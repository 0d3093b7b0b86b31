/* Follows the flows in a sequence of frames, and keeps them within the memory limit. A tracker
 * belongs to one thread, and shares only the log. */
#pragma once

#include "sniffer/flow.h"
#include "sniffer/fragments.h"
#include "sniffer/recorder.h"

/* Flows wait in a queue for each timeout, the idlest first. */
enum idle_queue { IDLE_CLOSING, IDLE_UDP, IDLE_TCP, IDLE_QUEUES };

struct tracker {
    struct budget budget;
    struct flow *stalled[1024]; /* dialogues that wait for bytes, by a hash of their hosts */
    struct table flows, appointments;
    struct list idle[IDLE_QUEUES];
    struct fragments fragments;
    struct recorder recorder;
    bool is_shedding;

    /* Timeouts go by this clock, which follows the capture's but never runs back or leaps. */
    uint32_t clock_seconds;
    int64_t ticked_us; /* the capture's time at the last tick */
};

struct tracker *tracker_create(const struct settings *settings, struct logfile *log,
                               size_t memory_bytes, size_t hash_threads);

void tracker_add_frame(struct tracker *tracker, const struct frame *frame);

/* Lets time pass without a frame. */
void tracker_set_time(struct tracker *tracker, int64_t time_us);

void tracker_add_drops(struct tracker *tracker, uint64_t packets);

/* Logs the transfers that are still open and the last totals, and adds to `summary`. */
void tracker_destroy(struct tracker *tracker, struct summary *summary);
