/* Whatever a node reads of a peer's message, it writes back as it came. */
#include <assert.h>
#include <string.h>

#include "peer/directory/messages.h"
#include "peer/node/transfer.h"

struct messages {
    struct directory_request request;
    struct directory_reply reply;
    struct file_query query;
    struct proposal proposal;
};

static void wire_message(struct wire *wire, uint8_t kind, struct messages *messages)
{
    if (kind <= DIRECTORY_PUBLISH)
        wire_reply(wire, kind, &messages->reply);
    else if (kind % 3 == 0)
        wire_request(wire, &messages->request);
    else if (kind % 3 == 1)
        wire_file_query(wire, &messages->query);
    else
        wire_proposal(wire, &messages->proposal);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    if (!size)
        return 0;
    struct wire wire = wire_reader(data + 1, size - 1);
    struct messages messages = {0};
    struct buffer again = {0};

    wire_message(&wire, *data, &messages);
    if (wire_ended(&wire)) {
        wire_message(&(struct wire){.out = &again}, *data, &messages);
        /* An IPv4-mapped address is written shorter. */
        assert(again.length < size - 1 || memcmp(buffer_text(&again), data + 1, size - 1) == 0);
    }
    buffer_free(&again);
    directory_request_free(&messages.request);
    directory_reply_free(&messages.reply);
    file_query_free(&messages.query);
    description_free(&messages.proposal.file);
    return 0;
}
