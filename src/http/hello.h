/* The server name in a TLS ClientHello (RFC 8446, section 4.1.2; RFC 6066, section 3). */
#pragma once

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum { CLIENT_HELLO = 1, SERVER_HELLO = 2, LONGEST_HELLO = 16 << 10 };

/* Whether these first bytes of a handshake message are all that need be looked at. */
bool hello_is_whole(const uint8_t *hello, size_t length);

struct server_name {
    char text[256];
};

/* In lower case; empty unless it is printable and within these first bytes. */
struct server_name hello_server_name(const uint8_t *hello, size_t length);
