/* A progress bar on standard error, if that is a terminal. Starts zeroed. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/ioctl.h>

struct progress {
    int64_t drawn_ms;
    bool is_shown;
};

void progress_show(struct progress *progress, double fraction, const char *caption);

/* Call before printing anything else. */
void progress_hide(struct progress *progress);

/* The size of the terminal at `fd`, or a guess. */
struct winsize terminal_size(int fd);
