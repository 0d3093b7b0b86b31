#include "base/lines.h"

#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/input.h"

enum {
    CHUNK_BYTES = 64 << 10,
    /* An unfinished line, and one chunk, which grows by half at most on its way to UTF-8. */
    TEXT_BYTES = LINE_LIMIT_BYTES + 2 * CHUNK_BYTES,
    MARK_BYTES = 4,
};

struct lines {
    struct input *input;
    const char *encoding; /* NULL if the bytes need no conversion */
    iconv_t converter;
    uint64_t number;
    bool after_cr;    /* a LF now belongs to the line before */
    bool skipping;    /* the rest of an unusable line */
    char *next, *end; /* what is unread of `text`; *end is NUL */
    size_t wide_bytes;
    char wide[CHUNK_BYTES]; /* read, but not yet converted */
    char text[TEXT_BYTES + 1];
};

static const char utf8_mark[] = "\xef\xbb\xbf";

/* By the mark or, without one, by the zero half of a first character in ASCII. */
static const char *wide_encoding(const char *start, size_t bytes)
{
    if (bytes < 2)
        return NULL;
    if (bytes >= 4 && memcmp(start, "\xff\xfe\0\0", 4) == 0)
        return "UTF-32LE";
    if (bytes >= 4 && memcmp(start, "\0\0\xfe\xff", 4) == 0)
        return "UTF-32BE";
    if (memcmp(start, "\xff\xfe", 2) == 0 || (bytes >= 4 && start[0] && !start[1] && !start[3]))
        return "UTF-16LE";
    if (memcmp(start, "\xfe\xff", 2) == 0 || (bytes >= 4 && start[1] && !start[0] && !start[2]))
        return "UTF-16BE";
    return NULL;
}

static int choose_encoding(struct lines *lines, struct error *err)
{
    ssize_t count = 1;

    while (count > 0 && lines->wide_bytes < MARK_BYTES) {
        count = input_read(lines->input, lines->wide + lines->wide_bytes,
                           MARK_BYTES - lines->wide_bytes, err);
        if (count < 0)
            return -1;
        lines->wide_bytes += (size_t)count;
    }

    const char *encoding = wide_encoding(lines->wide, lines->wide_bytes);
    if (!encoding) {
        lines->end = mempcpy(lines->text, lines->wide, lines->wide_bytes);
        return 0;
    }
    lines->converter = iconv_open("UTF-8", encoding);
    if ((intptr_t)lines->converter == -1)
        return error_sys(err, errno, "cannot read %s as %s", lines_name(lines), encoding);
    lines->encoding = encoding;
    return 0;
}

static ssize_t read_converted(struct lines *lines, struct error *err)
{
    for (;;) {
        char *from = lines->wide, *to = lines->end;
        size_t room = TEXT_BYTES - (size_t)(to - lines->text);
        bool invalid = iconv(lines->converter, &from, &lines->wide_bytes, &to, &room) == SIZE_MAX &&
                       errno == EILSEQ;

        memmove(lines->wide, from, lines->wide_bytes);
        if (to > lines->end)
            return to - lines->end;

        ssize_t count = invalid ? 0
                                : input_read(lines->input, lines->wide + lines->wide_bytes,
                                             CHUNK_BYTES - lines->wide_bytes, err);
        if (count == 0 && lines->wide_bytes > 0)
            return error_set(err, "%s:%ju: not valid %s", lines_name(lines),
                             (uintmax_t)lines->number + 1, lines->encoding);
        if (count <= 0)
            return count;
        lines->wide_bytes += (size_t)count;
    }
}

/* Moves what is unread to the front and adds to it. Returns how much it added. */
static ssize_t refill(struct lines *lines, struct error *err)
{
    size_t unread = (size_t)(lines->end - lines->next);

    if (lines->next != lines->text)
        lines->next = memmove(lines->text, lines->next, unread);
    lines->end = lines->text + unread;

    ssize_t count = lines->encoding ? read_converted(lines, err)
                                    : input_read(lines->input, lines->end, CHUNK_BYTES, err);
    lines->end += MAX(count, 0);
    *lines->end = '\0';
    return count;
}

struct lines *lines_open(const char *path, struct error *err)
{
    struct lines *lines = xcalloc(1, sizeof *lines);

    lines->next = lines->end = lines->text;
    lines->input = input_open(path, err);
    if (!lines->input || choose_encoding(lines, err) < 0) {
        lines_close(lines);
        return NULL;
    }
    return lines;
}

void lines_close(struct lines *lines)
{
    if (!lines)
        return;
    if (lines->encoding)
        iconv_close(lines->converter);
    input_close(lines->input);
    free(lines);
}

const char *lines_name(const struct lines *lines)
{
    return input_name(lines->input);
}

double lines_share_read(const struct lines *lines)
{
    int fd = input_fd(lines->input);
    struct stat file;

    if (fstat(fd, &file) < 0 || !S_ISREG(file.st_mode) || file.st_size == 0)
        return 0;
    return (double)lseek(fd, 0, SEEK_CUR) / (double)file.st_size;
}

static void step_over_ending(struct lines *lines, char *ending)
{
    lines->after_cr = *ending == '\r';
    lines->next = ending + (ending < lines->end);
}

/* Passes what the last line left behind, as far as it has been read. */
static void finish_last_line(struct lines *lines)
{
    if (lines->skipping) {
        char *ending = lines->next;

        while (ending < lines->end && *ending != '\r' && *ending != '\n')
            ending++;
        lines->skipping = ending == lines->end;
        step_over_ending(lines, ending);
    }
    if (lines->after_cr && lines->next < lines->end) {
        lines->next += *lines->next == '\n';
        lines->after_cr = false;
    }
}

static enum lines_result take_line(struct lines *lines, size_t length, struct line *line)
{
    *line = (struct line){lines->next, length, ++lines->number};
    step_over_ending(lines, line->text + length);
    line->text[length] = '\0';
    /* On any line, since files get joined. */
    if (line->text[0] == utf8_mark[0] && strncmp(line->text, utf8_mark, strlen(utf8_mark)) == 0) {
        line->text += strlen(utf8_mark);
        line->length -= strlen(utf8_mark);
    }
    return LINES_READ;
}

static enum lines_result refuse_line(struct lines *lines, size_t length, struct line *line,
                                     struct error *err)
{
    if (length > LINE_LIMIT_BYTES)
        error_set(err, "the line is longer than %d KiB", LINE_LIMIT_BYTES >> 10);
    else
        error_set(err, "the line is not text: it holds a zero byte");
    line->number = ++lines->number;
    lines->skipping = true;
    return LINES_UNUSABLE;
}

enum lines_result lines_next(struct lines *lines, struct line *line, struct error *err)
{
    for (size_t length = 0;;) {
        finish_last_line(lines);
        length += strcspn(lines->next + length, "\r\n");

        bool stopped_early = lines->next + length < lines->end;
        if (length > LINE_LIMIT_BYTES || (stopped_early && !lines->next[length]))
            return refuse_line(lines, length, line, err);
        if (stopped_early)
            return take_line(lines, length, line);

        ssize_t added = refill(lines, err);
        if (added < 0)
            return LINES_FAILED;
        if (added == 0)
            return length > 0 ? take_line(lines, length, line) : LINES_END;
    }
}
