/* TLS, by size and by the server name in the ClientHello, which may span records and packets. */
#include "base/cursor.h"
#include "http/hello.h"
#include "sniffer/protocol.h"

enum {
    HANDSHAKE = 22,
    APPLICATION_DATA = 23,
    HEADER_BYTES = 5,
    LONGEST_RECORD = (16 << 10) + 2048
};

/* A record's header is so short that, in enough random data, something will look like one. */
enum { SEARCHED_BYTES = 256 << 10 };

struct tls {
    struct scrap *hello;
    uint16_t record_left;
    uint8_t header[HEADER_BYTES], header_bytes;
    bool is_done;
};

static enum verdict recognize(const struct sample *sample)
{
    const uint8_t *data = sample->data;

    if ((data[0] != HANDSHAKE && data[0] != APPLICATION_DATA) || sample->position > SEARCHED_BYTES)
        return NOT_MINE;
    if (sample->length <= HEADER_BYTES)
        return TOO_SHORT;
    if (data[1] != 3 || data[2] > 4 || load16(data + 3) > LONGEST_RECORD)
        return NOT_MINE;
    if (data[0] == HANDSHAKE && data[HEADER_BYTES] == CLIENT_HELLO)
        return MINE_FROM_CLIENT;
    return data[0] == HANDSHAKE && data[HEADER_BYTES] == SERVER_HELLO ? MINE_FROM_SERVER : MINE;
}

static void end_hello(struct flow *flow)
{
    struct tls *tls = flow->state;

    if (tls->hello)
        flow_set_name(
            flow, hello_server_name((const uint8_t *)tls->hello->text, tls->hello->length).text);
    scrap_clear(flow_budget(flow), &tls->hello);
    tls->is_done = true;
}

/* False when there is no more of the hello to be had. */
static bool read_hello(struct flow *flow, struct chunk *chunk)
{
    struct tls *tls = flow->state;

    if (!chunk->data)
        return false;
    if (!tls->record_left) {
        tls->header[tls->header_bytes++] = *chunk_take(chunk, 1).data;
        if (tls->header_bytes == HEADER_BYTES) {
            tls->record_left = load16(tls->header + 3);
            tls->header_bytes = 0;
        }
        return tls->header[0] == HANDSHAKE;
    }

    struct chunk part = chunk_take(chunk, tls->record_left);
    tls->record_left -= part.length;
    scrap_add(flow_budget(flow), &tls->hello, part.data, part.length);
    return !hello_is_whole((const uint8_t *)tls->hello->text, tls->hello->length);
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    const struct tls *tls = flow->state;

    while (sender == CLIENT && chunk->length && !tls->is_done)
        if (!read_hello(flow, chunk))
            end_hello(flow);
    return true;
}

const struct protocol tls_protocol = {
    .name = "tls",
    .transport = IPPROTO_TCP,
    .state_bytes = sizeof(struct tls),
    .is_opaque = true,
    .recognize = recognize,
    .receive = receive,
    .close = end_hello,
};
