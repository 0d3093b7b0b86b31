/* Captures from an interface. Each worker has a socket and a tracker of its own. */
#pragma once

#include "sniffer/tracker.h"

struct live;

/* Needs the privilege to capture, and starts no thread. */
struct live *live_open(const struct settings *settings, struct error *err);

/* Captures until a signal to stop, and reports the faults that it meets. False after one. */
bool live_run(struct live *live, struct logfile *log, struct summary *summary);

void live_close(struct live *live);
