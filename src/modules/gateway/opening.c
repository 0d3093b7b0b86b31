#include "modules/gateway/opening.h"

#include <string.h>

#include "base/cursor.h"

enum { HANDSHAKE_RECORD = 22, RECORD_HEADER_BYTES = 5 };

static enum opening classify_method(struct slice bytes)
{
    static const char *const starts[] = {"GET /",    "HEAD /",  "POST /",   "PUT /",
                                         "DELETE /", "PATCH /", "OPTIONS /"};

    for (size_t i = 0; i < ARRAY_LENGTH(starts); i++)
        if (memcmp(bytes.text, starts[i], MIN(bytes.length, strlen(starts[i]))) == 0)
            return OPENING_UNFINISHED;
    return OPENING_OTHER;
}

static bool is_field(struct slice line, const char *name_and_colon)
{
    return slice_is((struct slice){line.text, MIN(line.length, strlen(name_and_colon))},
                    name_and_colon);
}

static bool ends_with_version(struct slice line)
{
    static const char version[] = " HTTP/1.";
    const char *end = line.text + line.length;

    return line.length > sizeof version && (end[-1] == '0' || end[-1] == '1') &&
           memcmp(end - sizeof version, version, sizeof version - 1) == 0;
}

enum opening opening_classify(struct slice bytes)
{
    struct slice line;
    bool has_host = false;

    if (classify_method(bytes) == OPENING_OTHER)
        return OPENING_OTHER;
    if (!slice_take_line(&bytes, &line))
        return OPENING_UNFINISHED;
    if (!ends_with_version(line))
        return OPENING_OTHER;
    while (slice_take_line(&bytes, &line)) {
        if (!line.length)
            return has_host ? OPENING_HTTP : OPENING_OTHER;
        if (is_field(line, "Upgrade:"))
            return OPENING_OTHER;
        has_host |= is_field(line, "Host:");
    }
    return OPENING_UNFINISHED;
}

bool opening_server_name(struct slice bytes, struct server_name *name)
{
    struct cursor records = {.at = (const uint8_t *)bytes.text, .left = bytes.length};
    struct buffer hello = {0};

    while (records.left > RECORD_HEADER_BYTES && *records.at == HANDSHAKE_RECORD) {
        cursor_take(&records, RECORD_HEADER_BYTES - 2);
        size_t length = cursor_number(&records, 2);

        length = MIN(length, records.left);
        buffer_add(&hello, cursor_take(&records, length), length);
    }
    const uint8_t *message = (const uint8_t *)buffer_text(&hello);
    bool is_decided =
        (records.left && *records.at != HANDSHAKE_RECORD) || hello_is_whole(message, hello.length);
    *name = hello_server_name(message, hello.length);
    buffer_free(&hello);
    return is_decided || *name->text;
}
