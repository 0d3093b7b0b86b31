/* A tracker for one input. Destroying it asserts that all its memory was accounted for. */
#pragma once

#include "base/cursor.h"
#include "sniffer/tracker.h"

static inline struct tracker *kit_begin(void)
{
    static const struct settings settings = {
        .min_size = 16, .interval_ms = 60000, .mask_queries = true};
    static struct logfile *log;
    struct error err;

    if (!log && !(log = logfile_open("/dev/null", false, &err)))
        abort();
    return tracker_create(&settings, log, KiB(64), 0);
}

static inline void kit_end(struct tracker *tracker)
{
    tracker_destroy(tracker, &(struct summary){0});
}

/* In memory of its own, so that the sanitizer sees a read past its end. */
static inline void kit_add_frame(struct tracker *tracker, struct frame frame)
{
    uint8_t *copy = xmemdup(frame.bytes.data, frame.bytes.captured);

    frame.bytes.data = copy;
    tracker_add_frame(tracker, &frame);
    free(copy);
}
