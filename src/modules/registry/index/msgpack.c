/* MessagePack as a flat run of values. Containers count values and not bytes, so a string can
 * change its length without their knowing. */
#include "modules/registry/index/splitter.h"

enum { FIXMAP = 0x80, FIXARRAY = 0x90, FIXSTR = 0xa0, NIL = 0xc0, STR8 = 0xd9, FIXINT = 0xe0 };

enum state { BEFORE_VALUE, IN_NUMBER, IN_PAYLOAD };

/* The types from NIL on. A number follows the type, and counts bytes or values. */
static const struct layout {
    uint8_t number_bytes, fixed_bytes, values_each;
} layouts[FIXINT - NIL] = {
    [0x04] = {1, 0, 0}, {2, 0, 0}, {4, 0, 0},                        /* bin */
    [0x07] = {1, 1, 0}, {2, 1, 0}, {4, 1, 0},                        /* ext */
    [0x0a] = {0, 4, 0}, {0, 8, 0},                                   /* float */
    [0x0c] = {0, 1, 0}, {0, 2, 0}, {0, 4, 0}, {0, 8, 0},             /* uint */
    [0x10] = {0, 1, 0}, {0, 2, 0}, {0, 4, 0}, {0, 8, 0},             /* int */
    [0x14] = {0, 2, 0}, {0, 3, 0}, {0, 5, 0}, {0, 9, 0}, {0, 17, 0}, /* fixext */
    [0x19] = {1, 0, 0}, {2, 0, 0}, {4, 0, 0},                        /* str */
    [0x1c] = {2, 0, 1}, {4, 0, 1}, {2, 0, 2}, {4, 0, 2},             /* array, map */
};

static struct layout layout_of(uint8_t type)
{
    if (type >= NIL && type < FIXINT)
        return layouts[type - NIL];
    if (type >= FIXMAP && type < FIXSTR)
        return (struct layout){.values_each = type < FIXARRAY ? 2 : 1};
    return (struct layout){0};
}

static bool is_short_string(uint8_t type)
{
    return (type >= FIXSTR && type < NIL) || type == STR8;
}

static int end_string(struct splitter *splitter, const char *after, struct error *err)
{
    struct buffer *record = &splitter->record;

    splitter_copy(splitter, after);
    if (splitter->msgpack.follows_selector) {
        splitter->msgpack.follows_selector = false;
        return splitter_close(splitter, after, err);
    }

    size_t header = 1 + (splitter->msgpack.type == STR8);
    splitter->msgpack.follows_selector =
        splitter_select(splitter, record->data + header, record->length - header);
    splitter_cancel(splitter);
    return 0;
}

static int begin_value(struct splitter *splitter, const char *at, struct error *err)
{
    struct msgpack_scan *scan = &splitter->msgpack;
    uint8_t type = scan->type = (uint8_t)*at;

    if (scan->values_seen++ > scan->values_due)
        return error_set(err, "malformed MessagePack: bytes follow its end");
    scan->number = type >= FIXMAP && type < NIL ? type & (type < FIXSTR ? 0x0f : 0x1f) : 0;
    scan->bytes_due = layout_of(type).number_bytes;
    scan->state = IN_NUMBER;
    if (is_short_string(type))
        splitter_open(splitter, at);
    else
        scan->follows_selector = false;
    return 0;
}

static int scan(struct splitter *splitter, const char *at, const char *end, struct error *err)
{
    struct msgpack_scan *scan = &splitter->msgpack;

    while (at < end) {
        if (scan->state == BEFORE_VALUE && begin_value(splitter, at++, err) < 0)
            return -1;
        for (; scan->state == IN_NUMBER && scan->bytes_due && at < end; scan->bytes_due--)
            scan->number = scan->number << 8 | (uint8_t)*at++;
        if (scan->state == IN_NUMBER && !scan->bytes_due) {
            struct layout layout = layout_of(scan->type);

            scan->values_due += scan->number * layout.values_each;
            scan->bytes_due = layout.values_each ? 0 : scan->number + layout.fixed_bytes;
            scan->state = IN_PAYLOAD;
        }

        size_t skipped = MIN(scan->bytes_due, (size_t)(end - at));
        at += skipped;
        scan->bytes_due -= skipped;
        if (scan->bytes_due)
            break;
        scan->state = BEFORE_VALUE;
        if (splitter->is_in_record && end_string(splitter, at, err) < 0)
            return -1;
    }
    return 0;
}

static int finish(struct splitter *splitter, struct error *err)
{
    const struct msgpack_scan *scan = &splitter->msgpack;

    if (scan->state != BEFORE_VALUE || scan->values_seen <= scan->values_due)
        return error_set(err, "malformed MessagePack: it is cut short");
    return 0;
}

const struct syntax msgpack_syntax = {scan, finish};
