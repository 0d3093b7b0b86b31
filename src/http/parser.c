#include "http/parser.h"

#include <ctype.h>
#include <string.h>

#include "http/range.h"

#define refuse(status, err, ...) (error_set(err, __VA_ARGS__), (unsigned)(status))

/* Quoted in errors. */
enum { MAX_QUOTED = 64 };

static bool is_blank(char c)
{
    return c == ' ' || c == '\t';
}

static bool is_control(char c)
{
    return (unsigned char)c < ' ' || c == 0x7f;
}

static struct slice between(struct slice input, size_t start, size_t end)
{
    return (struct slice){input.text + start, end - start};
}

/* Heads */

static unsigned check_target(struct slice target, struct error *err)
{
    if (target.length > KiB(MAX_TARGET_KIB))
        return refuse(414, err, "the URL is longer than %d KiB", MAX_TARGET_KIB);
    for (size_t i = 0; i < target.length; i++)
        if (target.text[i] == ' ' || is_control(target.text[i]))
            return refuse(400, err, "the target holds a space or a control character");
    return PARSE_MORE;
}

static unsigned check_version(struct slice version, struct error *err)
{
    const char *text = version.text;

    if (version.length != strlen("HTTP/1.1") || memcmp(text, "HTTP/", strlen("HTTP/")) != 0 ||
        !isdigit((unsigned char)text[5]) || text[6] != '.' || !isdigit((unsigned char)text[7]))
        return refuse(400, err, "the request line does not end in a version of HTTP");
    return text[5] == '1' ? PARSE_MORE : refuse(505, err, "only HTTP/1 is spoken here");
}

static unsigned parse_request_line(struct head_parser *parser, struct slice line, struct error *err)
{
    const char *first = memchr(line.text, ' ', line.length);
    const char *last = memrchr(line.text, ' ', line.length);

    if (!first || last - first < 2)
        return refuse(400, err, "the request line is not a method, a target and a version");

    size_t target = (size_t)(first - line.text) + 1, version = (size_t)(last - line.text) + 1;
    if (!slice_is_token(between(line, 0, target - 1)))
        return refuse(400, err, "the method is not a valid name");
    unsigned status = check_target(between(line, target, version - 1), err);
    if (status || (status = check_version(between(line, version, line.length), err)))
        return status;
    parser->method = parser->line;
    parser->target = parser->line + target;
    parser->version = parser->line + version;
    parser->fields = parser->scanned;
    return PARSE_MORE;
}

static unsigned check_field(struct slice line, struct error *err)
{
    const char *colon = memchr(line.text, ':', line.length);
    struct slice name = {line.text, colon ? (size_t)(colon - line.text) : line.length};
    int quoted = (int)MIN(name.length, MAX_QUOTED);

    if (is_blank(line.text[0]))
        return refuse(400, err, "a field is folded over several lines");
    if (!colon || !slice_is_token(name))
        return refuse(400, err, "\"%.*s\" is not a valid field name", quoted, name.text);
    if (memchr(line.text, '\r', line.length) || memchr(line.text, '\0', line.length))
        return refuse(400, err, "the field %.*s holds a line break or a NUL", quoted, name.text);
    return PARSE_MORE;
}

static unsigned parse_line(struct head_parser *parser, struct slice line, struct error *err)
{
    if (!parser->fields) /* empty lines may precede a request */
        return line.length ? parse_request_line(parser, line, err) : PARSE_MORE;
    if (!line.length)
        return PARSE_DONE;
    if (++parser->field_count > MAX_HEAD_FIELDS)
        return refuse(431, err, "the request has more than %d fields", MAX_HEAD_FIELDS);
    return check_field(line, err);
}

/* What can be told of a line before its end, which another protocol may never send. */
static unsigned check_unfinished_line(const struct head_parser *parser, struct slice line,
                                      struct error *err)
{
    if (!parser->fields && line.length && line.text[0] != '\r' &&
        !slice_is_token((struct slice){line.text, 1}))
        return refuse(400, err, "the method is not a valid name");
    if (parser->scanned < KiB(MAX_HEAD_KIB))
        return PARSE_MORE;
    if (!parser->fields && line.length > KiB(MAX_TARGET_KIB))
        return refuse(414, err, "the URL is longer than %d KiB", MAX_TARGET_KIB);
    return refuse(431, err, "the request's head is larger than %d KiB", MAX_HEAD_KIB);
}

static unsigned parse_lines(struct head_parser *parser, struct slice input, struct error *err)
{
    const char *end;

    while ((end = memchr(input.text + parser->scanned, '\n', input.length - parser->scanned))) {
        parser->scanned = (size_t)(end - input.text) + 1;

        struct slice rest = between(input, parser->line, parser->scanned), line;
        slice_take_line(&rest, &line);
        unsigned result = parse_line(parser, line, err);
        if (result != PARSE_MORE)
            return result;
        parser->line = parser->scanned;
    }
    parser->scanned = input.length;
    return check_unfinished_line(parser, between(input, parser->line, input.length), err);
}

unsigned head_parse(struct head_parser *parser, struct slice input, struct head *head,
                    struct error *err)
{
    input.length = MIN(input.length, KiB(MAX_HEAD_KIB));

    unsigned result = parse_lines(parser, input, err);

    *head = (struct head){.bytes = parser->scanned};
    if (parser->fields) {
        head->method = between(input, parser->method, parser->target - 1);
        head->target = between(input, parser->target, parser->version - 1);
        head->is_http_1_0 = input.text[parser->version + strlen("HTTP/1.")] == '0';
        head->field_lines = between(input, parser->fields, parser->line);
    }
    return result;
}

bool head_take_field(struct slice *field_lines, struct slice *name, struct slice *value)
{
    struct slice line;

    if (!field_lines->length || !slice_take_line(field_lines, &line))
        return false;

    size_t start = (size_t)((const char *)memchr(line.text, ':', line.length) - line.text);
    size_t end = line.length;

    *name = between(line, 0, start++);
    while (start < end && is_blank(line.text[start]))
        start++;
    while (start < end && is_blank(line.text[end - 1]))
        end--;
    *value = between(line, start, end);
    return true;
}

/* Bodies */

struct body_parser body_parser_for(uint64_t bytes)
{
    if (bytes == LENGTH_UNKNOWN)
        return (struct body_parser){.place = BODY_CHUNK_SIZE};
    return (struct body_parser){.place = bytes ? BODY_CONTENT : BODY_END, .content_left = bytes};
}

static bool take_line_feed(struct body_parser *parser, char c)
{
    if (c != '\n')
        return c == '\r' && parser->is_lenient;
    parser->place = parser->after_line_feed;
    if (!parser->is_in_trailers)
        parser->syntax_bytes = 0;
    parser->is_in_trailers |= parser->place == BODY_TRAILER_START;
    return true;
}

/* Unlike a head's, these lines must end in CRLF: servers differ on a bare LF in a chunk's line. */
static bool end_line(struct body_parser *parser, char c, enum body_place next)
{
    parser->place = BODY_LINE_FEED;
    parser->after_line_feed = next;
    return c == '\r' || (parser->is_lenient && take_line_feed(parser, c));
}

static bool take_after_size(struct body_parser *parser, char c)
{
    if (!is_blank(c) && c != ';')
        return end_line(parser, c, parser->content_left ? BODY_CHUNK_DATA : BODY_TRAILER_START);
    parser->place = c == ';' ? BODY_CHUNK_EXTENSION : BODY_CHUNK_BLANKS;
    return true;
}

static bool take_size_digit(struct body_parser *parser, char c)
{
    if (!isxdigit((unsigned char)c))
        return parser->syntax_bytes > 1 && take_after_size(parser, c);
    if (parser->content_left > INT64_MAX / 16)
        return false;
    parser->content_left = parser->content_left * 16 +
                           (uint64_t)(isdigit((unsigned char)c) ? c - '0' : (c | ' ') - 'a' + 10);
    return true;
}

/* Takes one byte that is not content, and returns whether it may stand there. */
static bool take_syntax(struct body_parser *parser, char c)
{
    bool is_text = !is_control(c) || c == '\t', is_name = slice_is_token((struct slice){&c, 1});

    switch (parser->place) {
    case BODY_CHUNK_SIZE:
        return take_size_digit(parser, c);
    case BODY_CHUNK_BLANKS:
        return take_after_size(parser, c);
    case BODY_CHUNK_EXTENSION:
        return is_text || take_after_size(parser, c);
    case BODY_CHUNK_END:
        return end_line(parser, c, BODY_CHUNK_SIZE);
    case BODY_TRAILER_START:
        parser->place = BODY_TRAILER_NAME;
        return is_name || end_line(parser, c, BODY_END);
    case BODY_TRAILER_NAME:
        parser->place = is_name ? BODY_TRAILER_NAME : BODY_TRAILER_VALUE;
        return is_name || c == ':';
    case BODY_TRAILER_VALUE:
        return is_text || end_line(parser, c, BODY_TRAILER_START);
    default:
        return take_line_feed(parser, c);
    }
}

static struct slice take_front(struct slice *input, size_t bytes)
{
    struct slice front = {input->text, bytes};

    *input = between(*input, bytes, input->length);
    return front;
}

unsigned body_parse(struct body_parser *parser, struct slice *input, struct slice *content,
                    struct error *err)
{
    *content = (struct slice){input->text, 0};
    while (input->length && parser->place != BODY_END) {
        if (parser->place == BODY_CONTENT || parser->place == BODY_CHUNK_DATA) {
            *content = take_front(input, MIN(input->length, parser->content_left));
            parser->content_left -= content->length;
            if (!parser->content_left)
                parser->place = parser->place == BODY_CONTENT ? BODY_END : BODY_CHUNK_END;
            break;
        }
        parser->syntax_bytes++;
        if (parser->is_in_trailers && parser->syntax_bytes > KiB(MAX_HEAD_KIB))
            return refuse(431, err, "the request's trailers are larger than %d KiB", MAX_HEAD_KIB);
        if (!parser->is_in_trailers && parser->syntax_bytes > KiB(MAX_CHUNK_LINE_KIB))
            return refuse(400, err, "a chunk's first line is longer than %d KiB",
                          MAX_CHUNK_LINE_KIB);
        if (!take_syntax(parser, *take_front(input, 1).text))
            return refuse(400, err, "the request's %s malformed",
                          parser->is_in_trailers ? "trailers are" : "chunks are");
    }
    return parser->place == BODY_END ? PARSE_DONE : PARSE_MORE;
}
