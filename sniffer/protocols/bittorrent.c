/* BitTorrent's peer wire (BEP 3). Each direction that carries pieces is a transfer, whose server is
 * the peer that sends them. Pieces come in any order, so there is no hash but the info-hash.
 *
 * Peers that obfuscate only their greeting send the plain handshake after some padding, and one of
 * them may never send it in plain at all. Such a stream, like one that has lost a message's header
 * to a hole, is searched for the header of a piece. */
#include <string.h>

#include "base/cursor.h"
#include "sniffer/protocol.h"

static const uint8_t magic[] = "\023BitTorrent protocol";

enum {
    MAGIC_BYTES = sizeof magic - 1,
    INFO_HASH_OFFSET = MAGIC_BYTES + 8,
    INFO_HASH_BYTES = 20,
    PEER_ID_BYTES = 20,
    OBFUSCATED_BYTES = 2048, /* more than a key exchange with all its padding */
    LENGTH_BYTES = 4,
    PIECE = 7,
    PIECE_HEADER_BYTES = 13, /* length, type, index and offset */
    BLOCK_BYTES = 16 << 10,
    LONGEST_BLOCK = 128 << 10,
    LONGEST_MESSAGE = 2 << 20,
};

enum phase { SEARCHING, HANDSHAKE, HEADER, SKIPPING, BLOCK };

struct wire {
    enum phase phase;
    uint32_t left; /* of what is skipped, or of the block */
    uint8_t held[INFO_HASH_OFFSET + INFO_HASH_BYTES], held_bytes;
    uint8_t magic_bytes; /* how much of it has just passed */
    bool is_lost;        /* searching after a hole, where what passes is mostly pieces */
    bool is_estimate;
    uint64_t lost_bytes;
    struct transfer *transfer;
};

struct bittorrent {
    struct wire wires[2]; /* by the end that sends */
    uint8_t info_hash[INFO_HASH_BYTES];
    bool has_info_hash;
};

static enum verdict recognize(const struct sample *sample)
{
    size_t searched = sample->position < OBFUSCATED_BYTES ? OBFUSCATED_BYTES - sample->position : 1;

    for (size_t i = 0; i < MIN(searched, sample->length); i++) {
        struct sample rest = {.data = sample->data + i, .length = sample->length - i};
        enum verdict verdict = sample_starts(&rest, (const char *)magic, MINE);

        if (verdict != NOT_MINE)
            return verdict;
    }
    return NOT_MINE;
}

static void enter(struct wire *wire, enum phase phase, uint32_t bytes)
{
    wire->phase = bytes ? phase : HEADER;
    wire->left = bytes;
    wire->held_bytes = 0;
}

static void count(struct flow *flow, unsigned end, const struct chunk *part)
{
    struct wire *wire = &((struct bittorrent *)flow->state)->wires[end];

    if (!wire->transfer) {
        wire->transfer = transfer_begin(flow, "bittorrent", part->time_us);
        wire->transfer->server = flow->key.ends[end];
        wire->transfer->client = flow->key.ends[!end];
        wire->transfer->is_between_peers = true;
    }
    transfer_add(wire->transfer, part);
}

static void lose(struct wire *wire)
{
    wire->is_lost = wire->is_estimate = true;
    wire->lost_bytes = 0;
    wire->phase = SEARCHING;
    wire->held_bytes = wire->magic_bytes = 0;
}

/* Takes what passed while lost for blocks of the usual size with their headers; less than half a
 * block is more likely other messages. */
static void settle_loss(struct wire *wire, uint64_t header_bytes)
{
    uint64_t stride = PIECE_HEADER_BYTES + BLOCK_BYTES;
    uint64_t blocks = (wire->lost_bytes + stride / 2) / stride;

    if (wire->is_lost && wire->transfer)
        transfer_discount(wire->transfer,
                          blocks ? blocks * PIECE_HEADER_BYTES + header_bytes : wire->lost_bytes);
    wire->is_lost = false;
}

static bool is_piece_header(const uint8_t *header)
{
    uint32_t block_bytes = load32(header) - (PIECE_HEADER_BYTES - LENGTH_BYTES);

    return header[LENGTH_BYTES] == PIECE && block_bytes - 1 < LONGEST_BLOCK && !header[5] &&
           load32(header + 9) % BLOCK_BYTES == 0 && header[9] < 16;
}

static void begin_block(struct wire *wire)
{
    enter(wire, BLOCK, load32(wire->held) - (PIECE_HEADER_BYTES - LENGTH_BYTES));
}

/* Returns how many bytes it has used, up to the end of the magic or of a piece's header. */
static size_t search(struct wire *wire, const uint8_t *data, size_t length)
{
    for (size_t i = 0; i < length; i++) {
        wire->magic_bytes =
            data[i] == magic[wire->magic_bytes] ? wire->magic_bytes + 1 : data[i] == magic[0];
        if (wire->magic_bytes == MAGIC_BYTES) {
            wire->phase = HANDSHAKE;
            wire->held_bytes = MAGIC_BYTES;
            return i + 1;
        }
        if (wire->held_bytes == PIECE_HEADER_BYTES)
            memmove(wire->held, wire->held + 1, --wire->held_bytes);
        if (wire->held_bytes || !data[i]) /* every header begins with a zero */
            wire->held[wire->held_bytes++] = data[i];
        if (wire->held_bytes == PIECE_HEADER_BYTES && is_piece_header(wire->held)) {
            begin_block(wire);
            return i + 1;
        }
        if (wire->held_bytes == PIECE_HEADER_BYTES && !memchr(wire->held, 0, wire->held_bytes))
            wire->held_bytes = 0;
    }
    return length;
}

static void read_lost(struct flow *flow, unsigned end, struct wire *wire, struct chunk *chunk)
{
    if (!chunk->data && !wire->is_lost)
        lose(wire);

    struct chunk part =
        chunk_take(chunk, chunk->data ? search(wire, chunk->data, chunk->length) : chunk->length);
    if (wire->is_lost) {
        count(flow, end, &part);
        wire->lost_bytes += part.length;
    }
    if (wire->phase != SEARCHING)
        settle_loss(wire, PIECE_HEADER_BYTES);
}

static void take_header_byte(struct wire *wire)
{
    if (wire->held_bytes < LENGTH_BYTES)
        return;

    uint32_t length = load32(wire->held), taken = wire->held_bytes - LENGTH_BYTES;
    if (length > LONGEST_MESSAGE)
        lose(wire);
    else if (length == taken || (taken == 1 && wire->held[LENGTH_BYTES] != PIECE))
        enter(wire, SKIPPING, length - taken);
    else if (wire->held_bytes == PIECE_HEADER_BYTES)
        begin_block(wire);
}

static bool receive(struct flow *flow, enum side sender, struct chunk *chunk)
{
    struct bittorrent *torrent = flow->state;
    unsigned end = flow_end(flow, sender);
    struct wire *wire = &torrent->wires[end];

    while (chunk->length) {
        if (wire->phase == SKIPPING || wire->phase == BLOCK) {
            struct chunk part = chunk_take(chunk, wire->left);

            if (wire->phase == BLOCK)
                count(flow, end, &part);
            enter(wire, wire->phase, wire->left - (uint32_t)part.length);
        } else if (wire->phase == SEARCHING || !chunk->data) {
            read_lost(flow, end, wire, chunk);
        } else {
            wire->held[wire->held_bytes++] = *chunk_take(chunk, 1).data;
            if (wire->phase == HEADER) {
                take_header_byte(wire);
            } else if (wire->held_bytes == sizeof wire->held) {
                memcpy(torrent->info_hash, wire->held + INFO_HASH_OFFSET, INFO_HASH_BYTES);
                torrent->has_info_hash = true;
                enter(wire, SKIPPING, PEER_ID_BYTES);
            }
        }
    }
    return true;
}

static void close_bittorrent(struct flow *flow)
{
    struct bittorrent *torrent = flow->state;
    struct buffer name = {0};

    if (torrent->has_info_hash)
        buffer_add_hex(&name, torrent->info_hash, INFO_HASH_BYTES);
    for (struct wire *wire = torrent->wires; wire < torrent->wires + 2; wire++) {
        if (!wire->transfer)
            continue;
        settle_loss(wire, 0);
        transfer_set_text(wire->transfer, &wire->transfer->record.url, name.data);
        transfer_finish(wire->transfer, !wire->is_estimate && wire->phase != BLOCK);
    }
    buffer_free(&name);
}

const struct protocol bittorrent_protocol = {
    .name = "bittorrent",
    .transport = IPPROTO_TCP,
    .state_bytes = sizeof(struct bittorrent),
    .recognize = recognize,
    .receive = receive,
    .close = close_bittorrent,
};
