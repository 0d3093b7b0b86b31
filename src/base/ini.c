#include "base/ini.h"

#include <inttypes.h>
#include <stdbool.h>
#include <string.h>

#include "base/buffer.h"
#include "base/lines.h"

enum { MAX_HEADING_BYTES = 49 };

#define BLANKS " \t\r\f\v"

struct reader {
    struct lines *lines; /* the source is this file, */
    const char *text;    /* or else this text */
    struct buffer line;
    char section[MAX_HEADING_BYTES + 1];
    struct ini_entry entry;
    ini_visitor *visit;
    ini_complainer *complain; /* or NULL */
    void *context;
};

static enum lines_result next_file_line(struct reader *reader, struct error *err)
{
    struct line line;
    enum lines_result result = lines_next(reader->lines, &line, err);

    if (result == LINES_READ)
        buffer_add(&reader->line, line.text, line.length);
    return result;
}

static enum lines_result next_text_line(struct reader *reader)
{
    size_t length = strcspn(reader->text, "\n");

    if (!*reader->text)
        return LINES_END;
    buffer_add(&reader->line, reader->text, length);
    reader->text += length + (reader->text[length] == '\n');
    return LINES_READ;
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

static bool is_spent(const char *text)
{
    return strchr("#;", text[strspn(text, BLANKS)]) != NULL; /* a comment, or the end */
}

/* Strips blanks, quotes and a comment from what follows a key, in place. */
static char *bare_value(char *text, struct error *err)
{
    char *value = text + strspn(text, BLANKS), *end;

    if (*value == '"' || *value == '\'') {
        end = strchr(value + 1, *value);
        if (!end || !is_spent(end + 1)) {
            error_set(err, "quotes must enclose the whole value: %.80s", value);
            return NULL;
        }
        value++;
    } else {
        for (end = text; *end && !(strchr(BLANKS, *end) && is_spent(end));) {
            end += strspn(end, BLANKS);
            end += strcspn(end, BLANKS);
        }
        value = MIN(value, end);
    }
    *end = '\0';
    return value;
}

static int fail_syntax(const char *line, struct error *err)
{
    return error_set(err, "\"%.80s\" is neither \"key = value\" nor \"[section]\"", line);
}

static int parse_heading(struct reader *reader, const char *line, struct error *err)
{
    const char *name = line + 1;
    size_t length = strcspn(name, "];");

    if (name[length] != ']' || !is_spent(name + length + 1))
        return fail_syntax(line, err);
    if (length > MAX_HEADING_BYTES)
        return error_set(err, "a heading may have at most %d characters", MAX_HEADING_BYTES);
    memcpy(reader->section, name, length);
    reader->section[length] = '\0';
    reader->entry.key = reader->entry.value = NULL;
    return 0;
}

static int parse_setting(struct ini_entry *entry, char *line, struct error *err)
{
    char *key_end = line + strcspn(line, "=:" BLANKS);
    char *separator = key_end + strspn(key_end, BLANKS);

    if (key_end == line || (*separator != '=' && *separator != ':'))
        return fail_syntax(line, err);
    *key_end = '\0';
    entry->key = line;
    entry->value = bare_value(separator + 1, err);
    return entry->value ? 0 : -1;
}

static int visit_line(struct reader *reader, struct error *err)
{
    mend_spaces(&reader->line);
    if (is_spent(buffer_text(&reader->line)))
        return 0;

    char *line = reader->line.data + strspn(reader->line.data, BLANKS);
    int rc =
        *line == '[' ? parse_heading(reader, line, err) : parse_setting(&reader->entry, line, err);
    return rc < 0 ? -1 : reader->visit(reader->context, &reader->entry, err);
}

static int visit_lines(struct reader *reader, struct error *err)
{
    struct ini_entry *entry = &reader->entry;

    entry->section = reader->section;
    for (entry->line = 1;; entry->line++) {
        buffer_truncate(&reader->line, 0);
        enum lines_result result =
            reader->lines ? next_file_line(reader, err) : next_text_line(reader);

        if (result == LINES_END || result == LINES_FAILED)
            return result == LINES_END ? 0 : -1;
        if (result == LINES_READ && visit_line(reader, err) >= 0)
            continue;
        error_wrap(err, "%s:%" PRIu64, entry->file, entry->line);
        if (result == LINES_UNUSABLE || !reader->complain)
            return -1;
        reader->complain(reader->context, err);
    }
}

static int read_all(struct reader *reader, struct error *err)
{
    int rc = visit_lines(reader, err);

    buffer_free(&reader->line);
    return rc;
}

int ini_read_past_mistakes(const char *path, ini_visitor *visit, ini_complainer *complain,
                           void *context, struct error *err)
{
    struct reader reader = {.visit = visit, .complain = complain, .context = context};

    reader.lines = lines_open(path, err);
    if (!reader.lines)
        return -1;
    reader.entry.file = lines_name(reader.lines);

    int rc = read_all(&reader, err);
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
    struct reader reader = {.text = text, .entry.file = name, .visit = visit, .context = context};

    return read_all(&reader, err);
}
