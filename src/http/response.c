#include "http/response.h"

#include <endian.h>
#include <string.h>

#include "base/alloc.h"
#include "base/size.h"
#include "http/directives.h"

enum { MATCHES_CHECKSUM = 1 };

/* Little-endian; the fields follow. */
struct stored_head {
    uint64_t status, requested_us, received_us;
    uint8_t server[16];
    uint16_t server_bytes; /* 0, 4 or 16 */
    uint16_t server_port;
    uint32_t flags;
};

static bool names_length(const char *content_range, uint64_t length)
{
    const char *slash = strrchr(content_range, '/');
    uint64_t named;

    return slash && number_parse(slash + 1, &named) && named == length;
}

bool response_content(const struct response *response, uint64_t body_bytes, struct content *content)
{
    const char *range = fields_get(&response->fields, "Content-Range");

    *content = (struct content){{0, body_bytes}, body_bytes};
    if (response->status != 206 && (response->status != 200 || !content_range_counts_bytes(range) ||
                                    names_length(range, body_bytes)))
        return true;
    if (fields_count(&response->fields, "Content-Range") != 1 ||
        !content_range_parse(range, &content->span, &content->length))
        return false;
    uint64_t span_bytes = content->span.end - content->span.start;
    return (body_bytes == LENGTH_UNKNOWN || body_bytes == span_bytes) &&
           (response->status == 206 || span_bytes == content->length);
}

bool response_may_be_fragment(const struct response *response)
{
    return response->status == 200 &&
           !content_range_counts_bytes(fields_get(&response->fields, "Content-Range"));
}

void response_take_personal(struct response *response, struct fields *personal)
{
    struct fields shared = {0}, listed = {0};

    directives_list_withheld(&response->fields, &listed);
    fields_add(&listed, "Fields", "Set-Cookie, Set-Cookie2");
    for (struct field field = {0}; fields_next(&response->fields, &field);)
        fields_add(fields_has_element(&listed, "Fields", field.name) ? personal : &shared,
                   field.name, field.value);
    fields_free(&listed);
    fields_free(&response->fields);
    response->fields = shared;
}

void response_update(struct response *stored, const struct response *not_modified)
{
    /* These describe the stored bytes, which a 304 cannot change. */
    static const char *const fixed[] = {"Content-Encoding", "Content-MD5", "Content-Range", "ETag",
                                        NULL};
    struct fields news = fields_copy(&not_modified->fields);

    fields_remove_each(&news, fixed);
    fields_remove(&stored->fields, slice_of("Age"));
    for (struct field field = {0}; fields_next(&news, &field);)
        fields_remove(&stored->fields, slice_of(field.name));
    fields_append(&stored->fields, &news);
    fields_free(&news);
    stored->requested_at = not_modified->requested_at;
    stored->received_at = not_modified->received_at;
}

/* Stored among the fields, under a name that no field can have. */
static const char source_name[] = ":source";

void response_encode(const struct response *response, struct buffer *out)
{
    struct stored_head head = {
        .status = htole64(response->status),
        .requested_us = htole64((uint64_t)(response->requested_at * 1e6)),
        .received_us = htole64((uint64_t)(response->received_at * 1e6)),
        .flags = htole32(response->matches_checksum ? MATCHES_CHECKSUM : 0),
    };

    if (response->server.any.sa_family != AF_UNSPEC) {
        size_t count;
        const uint8_t *bytes = address_bytes(&response->server, &count);

        memcpy(head.server, bytes, count);
        head.server_bytes = htole16((uint16_t)count);
        head.server_port = htole16(address_port(&response->server));
    }
    buffer_add(out, &head, sizeof head);
    buffer_add(out, response->fields.text.data, response->fields.text.length);
    if (response->source) {
        buffer_add(out, source_name, sizeof source_name);
        buffer_add(out, response->source, strlen(response->source) + 1);
    }
}

static bool is_pairs_of_strings(const char *text, size_t bytes)
{
    size_t strings = 0;

    for (size_t at = 0; at < bytes; at += strnlen(text + at, bytes - at) + 1)
        strings++;
    return !bytes || (strings % 2 == 0 && !text[bytes - 1]);
}

bool response_decode(const void *data, size_t bytes, struct response *response)
{
    struct stored_head head;

    *response = (struct response){0};
    if (bytes < sizeof head)
        return false;
    const char *text = (const char *)data + sizeof head;
    if (!is_pairs_of_strings(text, bytes - sizeof head))
        return false;
    memcpy(&head, data, sizeof head);
    response->status = (unsigned)le64toh(head.status);
    response->requested_at = (double)le64toh(head.requested_us) / 1e6;
    response->received_at = (double)le64toh(head.received_us) / 1e6;
    response->matches_checksum = le32toh(head.flags) & MATCHES_CHECKSUM;
    if (head.server_bytes)
        response->server = address_from_bytes(le16toh(head.server_bytes) == 4 ? AF_INET : AF_INET6,
                                              head.server, le16toh(head.server_port));
    buffer_add(&response->fields.text, text, bytes - sizeof head);

    const char *source = fields_get(&response->fields, source_name);
    if (source) {
        response->source = xstrdup(source);
        fields_remove(&response->fields, slice_of(source_name));
    }
    return true;
}

struct response response_copy(const struct response *response)
{
    struct response copy = *response;

    copy.fields = fields_copy(&response->fields);
    copy.source = response->source ? xstrdup(response->source) : NULL;
    return copy;
}

void response_free(struct response *response)
{
    fields_free(&response->fields);
    free(response->source);
    *response = (struct response){0};
}
