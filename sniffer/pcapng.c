#include "sniffer/pcapng.h"

#include <string.h>

#include "base/alloc.h"
#include "base/cursor.h"
#include "sniffer/capture.h"

enum { SECTION = 0x0a0d0d0a, INTERFACE = 1, OLD_PACKET = 2, SIMPLE_PACKET = 3, PACKET = 6 };
enum { OPTION_RESOLUTION = 9, OPTION_OFFSET = 14, BINARY_RESOLUTION = 0x80 };
enum { BYTE_ORDER_MARK = 0x1a2b3c4d, LINKTYPE_RAW = 101 };
enum { SHORTEST_BLOCK = 12, LONGEST_BLOCK = 16 << 20, MAX_INTERFACES = 1 << 16 };

struct interface {
    int link_type;
    uint64_t snap_bytes, ticks_per_second, offset_seconds;
};

struct pcapng {
    FILE *stream;
    bool is_big_endian;
    uint8_t *block;
    size_t block_capacity;
    struct interface *interfaces; /* of the current section */
    size_t interface_count, interface_capacity;
    struct timeval time; /* of the last packet that had one */
};

static uint64_t take(const struct pcapng *reader, struct cursor *cursor, size_t bytes)
{
    uint64_t number = cursor_number(cursor, bytes);

    return reader->is_big_endian ? number : __builtin_bswap64(number) >> (64 - 8 * bytes);
}

/* 1 with the block's type and body, 0 at the end, or -1. */
static int read_block(struct pcapng *reader, uint64_t *type, struct cursor *body, struct error *err)
{
    uint8_t start[SHORTEST_BLOCK];
    struct cursor header = {.at = start, .left = fread(start, 1, sizeof start, reader->stream)};

    if (header.left < sizeof start)
        return header.left || ferror(reader->stream) ? error_set(err, "a block is cut short") : 0;
    if (load32(start) == SECTION)
        reader->is_big_endian = load32(start + 8) == BYTE_ORDER_MARK;
    *type = take(reader, &header, 4);

    size_t length = take(reader, &header, 4);
    if (length < SHORTEST_BLOCK || length > LONGEST_BLOCK || length % 4)
        return error_set(err, "a block claims a length of %zu", length);
    reader->block = xgrow(reader->block, &reader->block_capacity, length, 1);
    memcpy(reader->block, start, sizeof start);
    if (fread(reader->block + sizeof start, 1, length - sizeof start, reader->stream) <
        length - sizeof start)
        return error_set(err, "a block is cut short");

    struct cursor rest = {.at = reader->block + 8, .left = length - 8};
    *body = cursor_split(&rest, length - SHORTEST_BLOCK);
    return take(reader, &rest, 4) == length ? 1 : error_set(err, "a block's two lengths differ");
}

static int take_section(struct pcapng *reader, struct cursor *body, struct error *err)
{
    reader->interface_count = 0;
    if (take(reader, body, 4) != BYTE_ORDER_MARK || take(reader, body, 2) != 1)
        return error_set(err, "a section is not of pcapng version 1");
    return 0;
}

/* 0 if there are too many to count. */
static uint64_t ticks_per_second(uint64_t resolution)
{
    uint64_t ticks = 1;

    for (uint64_t i = resolution % BINARY_RESOLUTION; i > 0; i--)
        if (__builtin_mul_overflow(ticks, resolution & BINARY_RESOLUTION ? 2 : 10, &ticks))
            return 0;
    return ticks;
}

static int take_interface(struct pcapng *reader, struct cursor *body, struct error *err)
{
    struct interface added = {(int)take(reader, body, 2), .ticks_per_second = MICROSECONDS};

    if (added.link_type == LINKTYPE_RAW)
        added.link_type = DLT_RAW;
    cursor_take(body, 2);
    added.snap_bytes = take(reader, body, 4);
    while (body->left) {
        uint64_t code = take(reader, body, 2), length = take(reader, body, 2);
        struct cursor value = cursor_split(body, roundup(length, 4));

        if (code == OPTION_RESOLUTION)
            added.ticks_per_second = ticks_per_second(take(reader, &value, 1));
        else if (code == OPTION_OFFSET)
            added.offset_seconds = take(reader, &value, 8);
    }
    if (body->overrun || !added.ticks_per_second || reader->interface_count == MAX_INTERFACES)
        return error_set(err, "an interface's description is faulty");
    reader->interfaces = xgrow(reader->interfaces, &reader->interface_capacity,
                               reader->interface_count + 1, sizeof added);
    reader->interfaces[reader->interface_count++] = added;
    return 0;
}

static void take_time(struct pcapng *reader, const struct interface *interface, struct cursor *body)
{
    uint64_t ticks = take(reader, body, 4) << 32, unit = interface->ticks_per_second;

    ticks |= take(reader, body, 4);
    reader->time.tv_sec = (time_t)(ticks / unit + interface->offset_seconds);
    reader->time.tv_usec = (suseconds_t)((double)(ticks % unit) * MICROSECONDS / (double)unit);
}

static int take_packet(struct pcapng *reader, uint64_t type, struct cursor *body,
                       struct frame *frame, struct error *err)
{
    uint64_t index = type == SIMPLE_PACKET ? 0 : take(reader, body, type == PACKET ? 4 : 2);
    struct pcap_pkthdr header;

    if (index >= reader->interface_count)
        return error_set(err, "a packet is from an unknown interface");

    const struct interface *interface = &reader->interfaces[index];
    if (type == SIMPLE_PACKET) {
        header.caplen = header.len = (uint32_t)take(reader, body, 4);
        if (interface->snap_bytes)
            header.caplen = (uint32_t)MIN(header.len, interface->snap_bytes);
    } else {
        cursor_take(body, type == OLD_PACKET ? 2 : 0); /* a count of drops */
        take_time(reader, interface, body);
        header.caplen = (uint32_t)take(reader, body, 4);
        header.len = (uint32_t)take(reader, body, 4);
    }
    header.ts = reader->time;
    *frame = capture_frame(interface->link_type, &header, cursor_take(body, header.caplen));
    return body->overrun ? error_set(err, "a packet is longer than its block") : 1;
}

int pcapng_next(struct pcapng *reader, struct frame *frame, struct error *err)
{
    struct cursor body = {0};
    uint64_t type = 0;
    int status;

    while ((status = read_block(reader, &type, &body, err)) > 0) {
        if (type == PACKET || type == SIMPLE_PACKET || type == OLD_PACKET)
            return take_packet(reader, type, &body, frame, err);
        if ((type == SECTION && take_section(reader, &body, err) < 0) ||
            (type == INTERFACE && take_interface(reader, &body, err) < 0))
            return -1;
    }
    return status;
}

struct pcapng *pcapng_open(FILE *stream, struct error *err)
{
    struct pcapng *reader = xcalloc(1, sizeof *reader);
    struct cursor body = {0};
    uint64_t type = 0;

    reader->stream = stream;
    if (read_block(reader, &type, &body, err) <= 0 || type != SECTION)
        error_set(err, "unknown file format");
    else if (take_section(reader, &body, err) == 0)
        return reader;
    pcapng_close(reader);
    return NULL;
}

void pcapng_close(struct pcapng *reader)
{
    free(reader->block);
    free(reader->interfaces);
    free(reader);
}
