#include "peer/rpc/wire.h"

#include <assert.h>
#include <endian.h>
#include <string.h>

#include "base/alloc.h"

struct wire wire_writer(struct buffer *out)
{
    return (struct wire){.out = out};
}

struct wire wire_reader(const void *data, size_t bytes)
{
    return (struct wire){.in = data, .left = bytes};
}

bool wire_ended(const struct wire *wire)
{
    return !wire->failed && wire->left == 0;
}

void wire_bytes(struct wire *wire, void *data, size_t bytes)
{
    if (wire->out) {
        buffer_add(wire->out, data, bytes);
    } else if (wire->failed || bytes > wire->left) {
        wire->failed = true;
        memset(data, 0, bytes);
    } else if (bytes) {
        memcpy(data, wire->in, bytes);
        wire->in += bytes;
        wire->left -= bytes;
    }
}

void wire_number(struct wire *wire, uint64_t *number)
{
    uint64_t big = wire->out ? htobe64(*number) : 0;

    wire_bytes(wire, &big, sizeof big);
    if (!wire->out)
        *number = be64toh(big);
}

unsigned wire_small(struct wire *wire, size_t value, size_t most)
{
    uint16_t big = htobe16((uint16_t)value);

    assert(!wire->out || value <= most);
    wire_bytes(wire, &big, sizeof big);
    wire->failed |= be16toh(big) > most;
    return wire->failed ? 0 : be16toh(big);
}

void wire_address(struct wire *wire, struct address *address)
{
    uint8_t host[16] = {0};
    size_t count = 0;

    if (wire->out) {
        const uint8_t *bytes = address_bytes(address, &count);
        memcpy(host, bytes, count);
    }
    bool v6 = wire_small(wire, count == sizeof host, 1);
    wire_bytes(wire, host, v6 ? sizeof host : 4);
    unsigned port = wire_small(wire, wire->out ? address_port(address) : 0, UINT16_MAX);
    if (!wire->out)
        *address = address_from_bytes(v6 ? AF_INET6 : AF_INET, host, (uint16_t)port);
}

void wire_text(struct wire *wire, char *text, size_t capacity)
{
    size_t length = wire_small(wire, wire->out ? strlen(text) : 0, capacity - 1);

    wire_bytes(wire, text, length);
    if (wire->out)
        return;
    text[length] = '\0';
    wire->failed |= strlen(text) != length;
}

void wire_buffer(struct wire *wire, struct buffer *buffer, size_t most)
{
    uint64_t length = buffer->length;

    wire_number(wire, &length);
    if (wire->out) {
        buffer_add(wire->out, buffer_text(buffer), length);
    } else if (!(wire->failed |= length > MIN(most, wire->left))) {
        buffer_add(buffer, wire->in, length);
        wire->in += length;
        wire->left -= length;
    }
}

void *wire_array(struct wire *wire, void *items, size_t *count, size_t most, size_t item_bytes)
{
    size_t length = wire_small(wire, *count, most);

    if (wire->out)
        return items;
    wire->failed |= length > wire->left;
    *count = wire->failed ? 0 : length;
    return *count ? xcalloc(*count, item_bytes) : NULL;
}
