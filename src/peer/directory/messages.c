#include "peer/directory/messages.h"

#include "base/alloc.h"

static void wire_node(struct wire *wire, struct directory_node *node)
{
    wire_number(wire, &node->generation);
    wire_address(wire, &node->address);
}

void wire_member(struct wire *wire, struct directory_member *member)
{
    wire_node(wire, &member->node);
    wire_text(wire, member->name, sizeof member->name);
    wire_number(wire, &member->standing.capacity_bytes);
    wire_number(wire, &member->standing.stored_bytes);
    wire_number(wire, &member->standing.objects);
    wire_number(wire, &member->standing.utilization);
}

void wire_notice(struct wire *wire, struct directory_notice *notice)
{
    wire_number(wire, &notice->author);
    notice->kind = wire_small(wire, notice->kind, DIRECTORY_PURGE_RULE);
    wire_text(wire, notice->text, sizeof notice->text);
}

static void wire_progress(struct wire *wire, struct directory_progress *progress)
{
    wire_number(wire, &progress->roster);
    wire_number(wire, &progress->notice_serial);
    wire_number(wire, &progress->epoch);
}

static void wire_changes(struct wire *wire, struct directory_request *request)
{
    request->changes = wire_array(wire, request->changes, &request->change_count,
                                  DIRECTORY_MAX_CHANGES, sizeof *request->changes);
    for (size_t i = 0; i < request->change_count; i++) {
        struct directory_change *change = &request->changes[i];

        change->kind = wire_small(wire, change->kind, DIRECTORY_ABANDONED);
        wire_number(wire, &change->unit);
        wire_number(wire, &change->size);
        wire_number(wire, &change->holder);
    }
}

void wire_request(struct wire *wire, struct directory_request *request)
{
    request->verb = wire_small(wire, request->verb, DIRECTORY_PUBLISH);
    wire_number(wire, &request->generation);
    switch (request->verb) {
    case DIRECTORY_HEARTBEAT:
        wire_member(wire, &request->member);
        wire_progress(wire, &request->progress);
        break;
    case DIRECTORY_ANNOUNCE:
        wire_changes(wire, request);
        break;
    case DIRECTORY_LOOK_UP:
        wire_number(wire, &request->unit);
        request->intent = wire_small(wire, request->intent, DIRECTORY_RELEASE);
        break;
    case DIRECTORY_PUBLISH:
        if (!wire->out)
            request->notice = xcalloc(1, sizeof *request->notice);
        wire_notice(wire, request->notice);
        break;
    case DIRECTORY_LEAVE:
    case DIRECTORY_TAKE_VICTIM:
        break;
    }
}

static void wire_heartbeat_reply(struct wire *wire, struct directory_reply *reply)
{
    wire_number(wire, &reply->generation);
    wire_progress(wire, &reply->progress);
    reply->members = wire_array(wire, reply->members, &reply->member_count, DIRECTORY_MAX_MEMBERS,
                                sizeof *reply->members);
    for (size_t i = 0; i < reply->member_count; i++)
        wire_member(wire, &reply->members[i]);
    reply->notices = wire_array(wire, reply->notices, &reply->notice_count, DIRECTORY_MAX_NOTICES,
                                sizeof *reply->notices);
    for (size_t i = 0; i < reply->notice_count; i++) {
        wire_number(wire, &reply->notices[i].serial);
        wire_notice(wire, &reply->notices[i]);
    }
}

static void wire_answer(struct wire *wire, struct directory_answer *answer)
{
    answer->is_leased = wire_small(wire, answer->is_leased, 1);
    wire_number(wire, &answer->size);
    wire_number(wire, &answer->total_holders);
    wire_node(wire, &answer->filler);
    answer->holder_count = wire_small(wire, answer->holder_count, DIRECTORY_MAX_HOLDERS);
    for (size_t i = 0; i < answer->holder_count; i++)
        wire_node(wire, &answer->holders[i]);
}

void wire_reply(struct wire *wire, enum directory_verb verb, struct directory_reply *reply)
{
    if (verb == DIRECTORY_HEARTBEAT) {
        wire_heartbeat_reply(wire, reply);
    } else if (verb == DIRECTORY_LOOK_UP) {
        wire_answer(wire, &reply->answer);
    } else if (verb == DIRECTORY_TAKE_VICTIM) {
        wire_number(wire, &reply->victim.unit);
        wire_number(wire, &reply->victim.size);
        wire_node(wire, &reply->victim.holder);
    }
}

void directory_request_free(struct directory_request *request)
{
    free(request->changes);
    free(request->notice);
}

void directory_reply_free(struct directory_reply *reply)
{
    free(reply->members);
    free(reply->notices);
}
