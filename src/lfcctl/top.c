/* lfcctl top: on a terminal, a screen that is redrawn until "q" or a signal. */
#include <poll.h>
#include <signal.h>
#include <string.h>
#include <termios.h>
#include <unistd.h>

#include "base/progress.h"
#include "base/size.h"
#include "lfcctl/commands.h"

enum { REDRAW_MS = 1000, HEADING_LINES = 4 };

static const struct field columns[] = {
    {"client", "CLIENT", FIELD_TEXT}, {"result", "RESULT", FIELD_TEXT},
    {"bytes", "SENT", FIELD_BYTES},   {"size", "OF", FIELD_BYTES},
    {"rate", "RATE", FIELD_RATE},     {"duration", "TIME", FIELD_SECONDS},
    {"url", "URL", FIELD_TEXT},       {0},
};

static volatile sig_atomic_t is_interrupted;

static void interrupt(int signal UNUSED)
{
    is_interrupted = 1;
}

/* On a narrow screen a query would crowd out the file's name. */
static void append_without_query(void *array, json_t *transfer)
{
    const char *url = text_of(transfer, "url");

    json_object_set_new(transfer, "url", json_stringn(url, strcspn(url, "?")));
    json_array_append(array, transfer);
}

static void draw(const json_t *transfers)
{
    struct winsize size = terminal_size(STDOUT_FILENO);
    struct sheet sheet = {.columns = columns, .width_limit = size.ws_col};
    uint64_t rate = 0;

    for (size_t i = 0; i < json_array_size(transfers); i++)
        rate += count_of(json_array_get(transfers, i), "rate");
    printf("\033[H\033[J%s, %s/s. Press q to leave.\n\n",
           quantity(json_array_size(transfers), "transfer").text, size_format(rate).text);
    for (size_t i = 0; i < json_array_size(transfers) && i + HEADING_LINES < size.ws_row; i++)
        sheet_add(&sheet, json_array_get(transfers, i));
    sheet_finish(&sheet);
    fflush(stdout);
}

static bool waits_for_redraw(bool has_keyboard)
{
    struct pollfd keyboard = {.fd = has_keyboard ? STDIN_FILENO : -1, .events = POLLIN};
    char key;

    if (poll(&keyboard, 1, REDRAW_MS) > 0 && (read(STDIN_FILENO, &key, 1) != 1 || key == 'q'))
        return false;
    return !is_interrupted;
}

static int watch(struct call call, struct error *err)
{
    const struct sigaction action = {.sa_handler = interrupt};
    struct termios saved;
    bool has_keyboard = tcgetattr(STDIN_FILENO, &saved) == 0;
    int rc;

    sigaction(SIGINT, &action, NULL);
    sigaction(SIGTERM, &action, NULL);
    if (has_keyboard) {
        struct termios raw = saved;

        raw.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
        raw.c_cc[VSUSP] = raw.c_cc[VQUIT] = _POSIX_VDISABLE;
        tcsetattr(STDIN_FILENO, TCSANOW, &raw);
    }
    fputs("\033[?1049h", stdout); /* the alternate screen */
    call.receive = append_without_query;
    do {
        call.context = json_array();
        rc = call_run(&call, err);
        draw(call.context);
        json_decref(call.context);
    } while (rc == 0 && waits_for_redraw(has_keyboard));
    fputs("\033[?1049l", stdout);
    if (has_keyboard)
        tcsetattr(STDIN_FILENO, TCSANOW, &saved);
    return rc;
}

int top_command(const struct invocation *invocation, struct error *err)
{
    struct call call = {.socket = invocation->socket, .method = "GET", .path = "/transfers"};

    if (invocation->json || invocation->once || !isatty(STDOUT_FILENO))
        return show_rows(invocation, call, columns, "no transfer is running", err);
    return watch(call, err);
}
