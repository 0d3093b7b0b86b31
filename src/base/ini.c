/* inih finds the headings and keys. Its line buffer is short and its options are fixed when it is
 * built, so it sees only the start of each line, unindented; values come from the whole line. */
#include "base/ini.h"

#include <ini.h>
#include <inttypes.h>
#include <stdbool.h>
#include <string.h>

#include "base/buffer.h"
#include "base/lines.h"

enum { HEADING_LIMIT_BYTES = 49 }; /* inih would cut a longer one short */

static const char blanks[] = " \t\r\f\v";

struct reader {
    struct lines *lines; /* the source is this file, */
    const char *text;    /* or else this text */
    struct buffer line;
    struct ini_entry entry;
    enum { IDLE, HEADING_GIVEN, EXPECT_HEADING, EXPECT_KEY, FAILED } state;
    ini_visitor *visit;
    ini_complainer *complain; /* or NULL */
    void *context;
    struct error *err;
};

static void fail_at_line(struct reader *reader)
{
    error_wrap(reader->err, "%s:%" PRIu64, reader->entry.file, reader->entry.line);
    if (reader->complain)
        reader->complain(reader->context, reader->err);
    reader->state = reader->complain ? IDLE : FAILED;
}

static void fail_syntax(struct reader *reader)
{
    error_set(reader->err, "\"%.80s\" is neither \"key = value\" nor \"[section]\"",
              buffer_text(&reader->line));
    fail_at_line(reader);
}

static bool is_spent(const char *text)
{
    return strchr("#;", text[strspn(text, blanks)]) != NULL; /* a comment, or the end */
}

static bool next_file_line(struct reader *reader)
{
    struct line line;
    enum lines_result result = lines_next(reader->lines, &line, reader->err);

    if (result == LINES_READ)
        buffer_add(&reader->line, line.text, line.length);
    if (result == LINES_UNUSABLE)
        error_wrap(reader->err, "%s:%" PRIu64, reader->entry.file, reader->entry.line);
    if (result == LINES_UNUSABLE || result == LINES_FAILED)
        reader->state = FAILED;
    return result == LINES_READ;
}

static bool next_text_line(struct reader *reader)
{
    size_t length = strcspn(reader->text, "\n");

    if (!*reader->text)
        return false;
    buffer_add(&reader->line, reader->text, length);
    reader->text += length + (reader->text[length] == '\n');
    return true;
}

/* Text copied from a web page has no-break spaces. Only quotes can mean one. */
static void mend_spaces(struct buffer *line)
{
    size_t kept = 0;
    bool is_quoted = false;

    for (const char *c = buffer_text(line); *c; c++) {
        bool is_space = !is_quoted && c[0] == '\xc2' && c[1] == '\xa0';

        is_quoted |= *c == '"' || *c == '\'';
        c += is_space;
        line->data[kept++] = is_space ? ' ' : *c;
    }
    buffer_truncate(line, kept);
}

/* Moves to the next line that says something. */
static bool next_line(struct reader *reader)
{
    do {
        buffer_truncate(&reader->line, 0);
        reader->entry.line++;
        if (!(reader->lines ? next_file_line(reader) : next_text_line(reader)))
            return false;
        mend_spaces(&reader->line);
    } while (is_spent(buffer_text(&reader->line)));
    buffer_consume(&reader->line, strspn(reader->line.data, blanks));
    return true;
}

static void begin_heading(struct reader *reader)
{
    const char *name = reader->line.data + 1, *end = name + strcspn(name, "];");

    if (*end != ']' || !is_spent(end + 1)) {
        fail_syntax(reader);
    } else if (end - name > HEADING_LIMIT_BYTES) {
        error_set(reader->err, "a heading may have at most %d characters", HEADING_LIMIT_BYTES);
        fail_at_line(reader);
    } else {
        reader->state = HEADING_GIVEN;
    }
}

/* inih's source of lines. It reports only keys, so a nameless one follows each heading. */
static char *give_line(char *out, int capacity, void *stream)
{
    struct reader *reader = stream;
    const char *text = "=";

    if (reader->state == HEADING_GIVEN)
        reader->state = EXPECT_HEADING;
    else if (reader->state == EXPECT_KEY || reader->state == EXPECT_HEADING)
        fail_syntax(reader); /* inih did not find it */
    while (reader->state == IDLE && next_line(reader)) {
        text = reader->line.data;
        if (*text == '[')
            begin_heading(reader);
        else
            reader->state = EXPECT_KEY;
    }
    if (reader->state == IDLE || reader->state == FAILED)
        return NULL;
    snprintf(out, (size_t)capacity - 1, "%s",
             text); /* a full buffer would mean "to be continued" */
    return out;
}

/* Strips blanks, quotes and a comment from what follows a key, in place. */
static char *bare_value(char *text, struct error *err)
{
    char *value = text + strspn(text, blanks), *end;

    if (*value == '"' || *value == '\'') {
        end = strchr(value + 1, *value);
        if (!end || !is_spent(end + 1)) {
            error_set(err, "quotes must enclose the whole value: %.80s", value);
            return NULL;
        }
        value++;
    } else {
        for (end = text; *end && !(strchr(blanks, *end) && is_spent(end));) {
            end += strspn(end, blanks);
            end += strcspn(end, blanks);
        }
        value = MIN(value, end);
    }
    *end = '\0';
    return value;
}

static int take_entry(void *user, const char *section, const char *key, const char *cut UNUSED)
{
    struct reader *reader = user;
    struct ini_entry *entry = &reader->entry;
    char *line = reader->line.data;

    entry->section = section;
    entry->key = entry->value = NULL;
    if (reader->state != EXPECT_HEADING) {
        if (reader->state != EXPECT_KEY || !*key || strpbrk(key, blanks))
            return 0;
        entry->key = key;
        entry->value = bare_value(strpbrk(line, "=:") + 1, reader->err);
    }
    reader->state = IDLE;
    if ((entry->key && !entry->value) || reader->visit(reader->context, entry, reader->err) < 0)
        fail_at_line(reader);
    return 1;
}

static int read_all(struct reader *reader)
{
    ini_parse_stream(give_line, reader, take_entry, reader); /* `state` tells how it went */
    buffer_free(&reader->line);
    return reader->state == FAILED ? -1 : 0;
}

int ini_read_past_mistakes(const char *path, ini_visitor *visit, ini_complainer *complain,
                           void *context, struct error *err)
{
    struct reader reader = {.visit = visit, .complain = complain, .context = context, .err = err};

    reader.lines = lines_open(path, err);
    if (!reader.lines)
        return -1;
    reader.entry.file = lines_name(reader.lines);

    int rc = read_all(&reader);
    lines_close(reader.lines);
    return rc;
}

int ini_read_file(const char *path, ini_visitor *visit, void *context, struct error *err)
{
    return ini_read_past_mistakes(path, visit, NULL, context, err);
}

int ini_read_text(const char *name, const char *text, ini_visitor *visit, void *context,
                  struct error *err)
{
    struct reader reader = {
        .text = text, .entry.file = name, .visit = visit, .context = context, .err = err};

    return read_all(&reader);
}
