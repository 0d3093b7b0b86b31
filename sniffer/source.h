/* The frames of one capture file or pipe that pass the filter. */
#pragma once

#include "base/error.h"
#include "sniffer/packet.h"

struct source;

/* `filter` must outlive the source. */
struct source *source_open(const char *path, const char *filter, struct error *err);
void source_close(struct source *source);

/* Whether it cannot be read a second time. */
bool source_is_pipe(const struct source *source);

/* 1 with a frame that lasts until the next call, 0 at the end, or -1. Then err->code is ENODATA if
 * the file is merely cut short, and as capture_compile() sets it for a wrong filter. */
int source_next(struct source *source, struct frame *frame, struct error *err);
