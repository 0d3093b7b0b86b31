#include "sniffer/protocols/http_head.h"

#include <ctype.h>
#include <string.h>

#include "base/size.h"

enum { SHORTEST_METHOD = 3, STATUS_OFFSET = sizeof "HTTP/1.1", LONGEST_PROBE = 2048 };

/* In `shape`, '9' stands for any digit. */
static enum verdict has_shape(const uint8_t *data, size_t length, const char *shape)
{
    for (size_t i = 0; shape[i]; i++) {
        if (i == length)
            return TOO_SHORT;
        if (shape[i] == '9' ? !isdigit(data[i]) : data[i] != (uint8_t)shape[i])
            return NOT_MINE;
    }
    return MINE;
}

/* Where " HTTP/1.x" ends the line, or NULL. */
static const char *find_version(struct slice line)
{
    const size_t length = strlen(" HTTP/1.1");

    while (line.length && isspace((unsigned char)line.text[line.length - 1]))
        line.length--;
    if (line.length < length)
        return NULL;

    const char *version = line.text + line.length - length;
    return has_shape((const uint8_t *)version, length, " HTTP/1.9") == MINE ? version : NULL;
}

/* A common method and the start of a target will do where the line is long or was cut. */
static bool is_usual_opening(const uint8_t *data, size_t length)
{
    static const char *const openings[] = {"GET /",  "GET http", "HEAD /",    "HEAD http",
                                           "POST /", "PUT /",    "POST http", "PUT http"};

    for (size_t i = 0; i < ARRAY_LENGTH(openings); i++)
        if (has_shape(data, length, openings[i]) == MINE)
            return true;
    return false;
}

static enum verdict request_begins(const uint8_t *data, size_t length)
{
    size_t at = 0;

    while (at < MIN(length, HTTP_LONGEST_METHOD) && (isupper(data[at]) || (at && data[at] == '-')))
        at++;
    if (at == length)
        return TOO_SHORT;
    if (at < SHORTEST_METHOD || data[at] != ' ')
        return NOT_MINE;
    for (; at < MIN(length, LONGEST_PROBE); at++) {
        if (data[at] == '\n')
            return find_version((struct slice){(const char *)data, at}) ? MINE : NOT_MINE;
        if (iscntrl(data[at]) && !isspace(data[at]))
            return NOT_MINE;
    }
    return at == LONGEST_PROBE || is_usual_opening(data, length) ? MINE : TOO_SHORT;
}

enum verdict http_head_begins(enum side sender, const uint8_t *data, size_t length)
{
    return sender == CLIENT ? request_begins(data, length)
                            : has_shape(data, length, "HTTP/1.9 999");
}

/* A reply follows the last byte of a body; a request nearly always follows a line. */
size_t http_head_find(enum side sender, const uint8_t *data, size_t length)
{
    const uint8_t *at = data, *end = data + length;

    while (at && at < end && http_head_begins(sender, at, (size_t)(end - at)) != MINE) {
        if (sender == SERVER)
            at = memchr(at + 1, 'H', (size_t)(end - at - 1));
        else if ((at = memchr(at, '\n', (size_t)(end - at))))
            at++;
    }
    return at ? (size_t)(at - data) : length;
}

/* The target is all between the method and the version: some clients leave spaces in it. */
static void parse_request_line(struct http_head *head, struct slice line)
{
    const char *space = memchr(line.text, ' ', MIN(line.length, sizeof head->method));
    const char *version = find_version(line);

    if (space && version && space < version) {
        memcpy(head->method, line.text, (size_t)(space - line.text));
        head->target = slice_trim((struct slice){space, (size_t)(version - space)});
    }
}

struct http_head http_head_parse(enum side sender, const struct scrap *text)
{
    struct http_head head = {0};
    struct slice rest = {text ? text->text : "", scrap_length(text)}, line;

    if (http_head_begins(sender, (const uint8_t *)rest.text, rest.length) != MINE)
        return head;
    for (size_t i = 0; sender == SERVER && i < 3; i++)
        head.status = head.status * 10 + (unsigned)(rest.text[STATUS_OFFSET + i] - '0');
    if (slice_take_line(&rest, &line) && sender == CLIENT)
        parse_request_line(&head, line);
    while (slice_take_line(&rest, &line))
        fields_add_line(&head.fields, line);
    return head;
}

static void add_origin(const struct http_head *request, const struct endpoint *server,
                       struct buffer *url)
{
    const char *host = fields_get(&request->fields, "Host");
    struct address address = endpoint_address(server);

    buffer_add_text(url, "http://");
    if (host && *host) {
        buffer_add(url, host, strcspn(host, "/?#"));
        return;
    }
    buffer_add_text(url, address_format(&address).text);
    if (server->port == 80)
        buffer_truncate(url, url->length - strlen(":80"));
}

/* Scheme and host have no case, so they get one spelling. */
static void fold_origin(char *url)
{
    const char *scheme_end = strstr(url, "://");
    const char *host = scheme_end ? scheme_end + 3 : url;

    for (const char *end = host + strcspn(host, "/?#"); url < end; url++)
        *url = (char)tolower((unsigned char)*url);
}

void http_head_url(const struct http_head *request, const struct endpoint *server,
                   struct buffer *url)
{
    struct slice target = request->target;

    if (!target.length)
        return;
    if (strcmp(request->method, "CONNECT") == 0) {
        const char *colon = memrchr(target.text, ':', target.length);

        if (colon && target.text[target.length - 1] != ']')
            target.length = (size_t)(colon - target.text);
    } else if (target.text[0] == '/' || !memmem(target.text, target.length, "://", 3)) {
        add_origin(request, server, url);
        if (target.text[0] != '/')
            buffer_add_char(url, '/');
    }
    buffer_add(url, target.text, target.length);
    if (url->length)
        fold_origin(url->data);
}

bool http_head_length(const struct http_head *head, uint64_t *length)
{
    struct elements values = {.fields = &head->fields, .name = "Content-Length"};
    size_t count = 0;

    for (struct slice value; elements_next(&values, &value); count++) {
        const char *end = value.text;
        uint64_t number;

        if (!number_scan(&end, &number) || end != value.text + value.length ||
            number > LARGEST_FILE_BYTES || (count && number != *length))
            return false;
        *length = number;
    }
    return count > 0;
}

bool http_head_is_chunked(const struct http_head *head)
{
    return fields_has_element(&head->fields, "Transfer-Encoding", "chunked");
}
