/* A thread that calls a function again and again, with a pause before each call. */
#pragma once

#include <stdint.h>

struct ticker;

struct ticker *ticker_start(const char *name, int64_t pause_ms, void (*tick)(void *context),
                            void *context);

/* Waits for a running call, and clears the pointer, which may be NULL. */
void ticker_stop(struct ticker **ticker);
