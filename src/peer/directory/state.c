#include "peer/directory/state.h"

#include "base/alloc.h"

void generations_add(struct generations *list, uint64_t generation)
{
    list->items = xgrow(list->items, &list->capacity, list->count + 1, sizeof *list->items);
    list->items[list->count++] = generation;
}

/* Makes room for one more in an array whose capacity is the next power of two. */
static void *extend(void *items, size_t count, size_t item_bytes)
{
    return count & (count - 1) ? items : xreallocarray(items, MAX(2 * count, 1), item_bytes);
}

void state_add_member(struct directory_reply *reply, const void *record, size_t bytes)
{
    struct wire wire = wire_reader(record, bytes);
    struct directory_member member = {0};

    wire_member(&wire, &member);
    if (!wire_ended(&wire) || reply->member_count == DIRECTORY_MAX_MEMBERS)
        return;
    reply->members = extend(reply->members, reply->member_count, sizeof member);
    reply->members[reply->member_count++] = member;
}

void state_add_notice(struct directory_reply *reply, uint64_t serial, const void *record,
                      size_t bytes)
{
    struct wire wire = wire_reader(record, bytes);
    struct directory_notice notice = {.serial = serial};

    wire_notice(&wire, &notice);
    if (!wire_ended(&wire) || reply->notice_count == DIRECTORY_MAX_NOTICES)
        return;
    reply->notices = extend(reply->notices, reply->notice_count, sizeof notice);
    reply->notices[reply->notice_count++] = notice;
}

struct buffer state_member_record(struct directory_member *member)
{
    struct buffer record = {0};

    wire_member(&(struct wire){.out = &record}, member);
    return record;
}

struct buffer state_notice_record(struct directory_notice *notice)
{
    struct buffer record = {0};

    wire_notice(&(struct wire){.out = &record}, notice);
    return record;
}
