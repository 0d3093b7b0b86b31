#include "http/hello.h"

#include <ctype.h>

#include "base/cursor.h"
#include "base/macros.h"

enum { HEADER_BYTES = 4, VERSION_AND_RANDOM_BYTES = 34, SERVER_NAME = 0 };

bool hello_is_whole(const uint8_t *hello, size_t length)
{
    return length >= HEADER_BYTES &&
           length >= MIN(HEADER_BYTES + (load32(hello) & 0xffffff), LONGEST_HELLO);
}

/* A field that follows its length. */
static struct cursor take_vector(struct cursor *cursor, size_t length_bytes)
{
    return cursor_split(cursor, cursor_number(cursor, length_bytes));
}

static struct cursor find_name(struct cursor hello)
{
    if (cursor_number(&hello, 1) != CLIENT_HELLO)
        return (struct cursor){0};
    cursor_take(&hello, HEADER_BYTES - 1 + VERSION_AND_RANDOM_BYTES);
    take_vector(&hello, 1); /* session */
    take_vector(&hello, 2); /* cipher suites */
    take_vector(&hello, 1); /* compression methods */
    cursor_take(&hello, 2); /* the length of the extensions, which may not all be here */
    while (hello.left) {
        uint64_t type = cursor_number(&hello, 2);
        struct cursor extension = take_vector(&hello, 2);

        if (type == SERVER_NAME) {
            cursor_take(&extension, 3); /* the list's length, and the kind of name */
            return take_vector(&extension, 2);
        }
    }
    return (struct cursor){0};
}

struct server_name hello_server_name(const uint8_t *hello, size_t length)
{
    struct cursor found = find_name((struct cursor){.at = hello, .left = length});
    struct server_name name = {""};

    if (found.left >= sizeof name.text)
        return name;
    for (size_t i = 0; i < found.left; i++) {
        if (!isgraph(found.at[i]))
            return (struct server_name){""};
        name.text[i] = (char)tolower(found.at[i]);
    }
    return name;
}
