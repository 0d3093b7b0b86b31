#include "base/progress.h"

#include <stdio.h>
#include <unistd.h>

#include "base/buffer.h"
#include "base/clock.h"

enum { BAR_COLUMNS = 24, REDRAW_MS = 100 };

struct winsize terminal_size(int fd)
{
    struct winsize size;

    if (ioctl(fd, TIOCGWINSZ, &size) < 0 || !size.ws_col || !size.ws_row)
        size = (struct winsize){.ws_row = 24, .ws_col = 80};
    return size;
}

void progress_show(struct progress *progress, double fraction, const char *caption)
{
    int64_t now_ms = clock_monotonic_ms();
    struct buffer line = {0};

    if ((progress->is_shown && now_ms - progress->drawn_ms < REDRAW_MS) || !isatty(STDERR_FILENO))
        return;
    fraction = MIN(MAX(fraction, 0), 1);
    buffer_add_char(&line, '[');
    for (int i = 0; i < BAR_COLUMNS; i++)
        buffer_add_char(&line, i < (int)(fraction * BAR_COLUMNS) ? '#' : '-');
    buffer_printf(&line, "] %3d%%  %s", (int)(fraction * 100), caption);
    fprintf(stderr, "\r%.*s\033[K", terminal_size(STDERR_FILENO).ws_col - 1, line.data);
    buffer_free(&line);
    *progress = (struct progress){.drawn_ms = now_ms, .is_shown = true};
}

void progress_hide(struct progress *progress)
{
    if (progress->is_shown)
        fputs("\r\033[K", stderr);
    progress->is_shown = false;
}
