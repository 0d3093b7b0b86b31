#include "http/ftp.h"

#include <ctype.h>
#include <inttypes.h>
#include <string.h>

#include "base/alloc.h"
#include "http/date.h"
#include "http/path.h"
#include "http/validator.h"

enum { LONGEST_LINE = 4096 };

static void add_validators(struct ftp_file file, double now, struct fields *fields)
{
    if (file.modified == FTP_TIME_UNKNOWN || file.bytes == LENGTH_UNKNOWN)
        return;
    /* A file may yet change within the second that its time names. */
    char *tag =
        xasprintf("%s\"%" PRIx64 "-%" PRIx64 "\"", file.modified == (int64_t)now ? "W/" : "",
                  (uint64_t)file.modified, file.bytes);
    fields_add(fields, "ETag", tag);
    fields_add(fields, "Last-Modified", date_format(file.modified).text);
    free(tag);
}

static void apply_range(const char *value, struct response *response, struct span *body)
{
    uint64_t length = body->end;
    struct ranges ranges;

    if (ranges_parse(value, &ranges) && ranges.count == 1) {
        *body = (struct span){0};
        response->status = ranges_resolve(&ranges, length, body) ? 206 : 416;
        fields_add(&response->fields, "Content-Range", content_range_format(*body, length).text);
    }
    free(ranges.items);
}

struct response ftp_answer(struct ftp_file file, const struct fields *request, double now,
                           struct span *body)
{
    struct response response = {.requested_at = now, .received_at = now};

    fields_add(&response.fields, "Date", date_format((int64_t)now).text);
    fields_add(&response.fields, "Content-Type", "application/octet-stream");
    add_validators(file, now, &response.fields);
    response.status = validator_evaluate(request, &response.fields);
    *body = (struct span){0, response.status == 200 ? file.bytes : 0};
    if (response.status != 200 || file.bytes == LENGTH_UNKNOWN)
        return response;
    fields_add(&response.fields, "Accept-Ranges", "bytes");
    if (validator_allows_range(request, &response.fields))
        apply_range(fields_get(request, "Range"), &response, body);
    return response;
}

bool ftp_login_is_anonymous(const char *userinfo)
{
    if (!userinfo)
        return true;
    struct slice user = {userinfo, strcspn(userinfo, ":")};
    return slice_is(user, "anonymous") || slice_is(user, "ftp");
}

static void add_text(struct buffer *page, struct slice text)
{
    for (size_t i = 0; i < text.length; i++) {
        unsigned char c = (unsigned char)text.text[i];

        if (iscntrl(c))
            buffer_add_char(page, ' ');
        else if (strchr("<>&\"", c))
            buffer_printf(page, "&#%u;", c);
        else
            buffer_add_char(page, (char)c);
    }
}

static void add_link(struct buffer *page, struct slice name, const char *suffix)
{
    buffer_add_text(page, "<a href=\"");
    for (size_t i = 0; i < name.length; i++) {
        unsigned char c = (unsigned char)name.text[i];

        buffer_printf(page, isalnum(c) || (c && strchr("-._~", c)) ? "%c" : "%%%02X", c);
    }
    buffer_printf(page, "%s\">", suffix);
    add_text(page, name);
    buffer_printf(page, "%s</a>", suffix);
}

static const char *skip_word(const char *text)
{
    text += strcspn(text, " ");
    return text + strspn(text, " ");
}

static bool begins_date(const char *word)
{
    char month[] = "??? ";

    return strnlen(word, 4) == 4 && word[3] == ' ' && isdigit((unsigned char)*skip_word(word)) &&
           strstr("Jan Feb Mar Apr May Jun Jul Aug Sep Oct Nov Dec ", memcpy(month, word, 3));
}

/* Where the name begins in a line like that of "ls -l" or of MS-DOS's "dir"; NULL in any other. */
static const char *find_name(const char *line)
{
    if (isdigit((unsigned char)*line))
        return skip_word(skip_word(skip_word(line)));
    for (const char *word = line; *word; word = skip_word(word))
        if (begins_date(word))
            return skip_word(skip_word(skip_word(word)));
    return NULL;
}

static void add_line(struct buffer *page, const char *line)
{
    const char *name = find_name(line), *rest = line;

    if (name && *name) {
        struct slice details = {line, (size_t)(name - line)};
        bool is_directory = *line == 'd' || memmem(line, details.length, "<DIR>", strlen("<DIR>"));

        rest = *line == 'l' ? strstr(name, " -> ") : NULL;
        rest = rest ? rest : name + strlen(name);
        add_text(page, details);
        add_link(page, (struct slice){name, (size_t)(rest - name)}, is_directory ? "/" : "");
    }
    add_text(page, slice_of(rest));
    buffer_add_char(page, '\n');
}

void ftp_listing_begin(const char *path, struct buffer *page)
{
    struct buffer title = {0};

    path_decode(path_of_target(path), &title);
    buffer_add_text(page, "<!DOCTYPE html>\n<title>Index of ");
    add_text(page, (struct slice){title.data, title.length});
    buffer_add_text(page, "</title>\n<pre>\n<a href=\"../\">../</a>\n");
    buffer_free(&title);
}

void ftp_listing_add(struct ftp_listing *listing, struct slice piece, struct buffer *page)
{
    for (const char *c = piece.text; c < piece.text + piece.length; c++) {
        if (*c != '\r' && *c != '\n') {
            if (listing->line.length < LONGEST_LINE)
                buffer_add_char(&listing->line, *c);
        } else if (listing->line.length) {
            add_line(page, listing->line.data);
            buffer_truncate(&listing->line, 0);
        }
    }
}

void ftp_listing_end(struct ftp_listing *listing, struct buffer *page)
{
    ftp_listing_add(listing, slice_of("\n"), page);
    buffer_add_text(page, "</pre>\n");
}

void ftp_listing_free(struct ftp_listing *listing)
{
    buffer_free(&listing->line);
}
