/* TCP reassembly and the protocols, behind well-formed headers. The input is text for the client to
 * send, in which '~' and a letter do something else:
 *
 *   t  the other end takes its turn     c  switch between ports 21 and 5001
 *   h  skip bytes, for good or for now  b  go back over bytes
 *   s, f, r  send SYN, FIN or RST       u  switch between TCP and UDP
 *   w  wait a minute                    x  switch the snap length on or off
 *
 * After h and b, one byte says how far. Any other letter just ends a segment. */
#include <netinet/ip.h>
#include <netinet/tcp.h>
#include <pcap/dlt.h>
#include <string.h>

#include "sniffer_kit.h"

enum { LONGEST_PAYLOAD = 2000, SNAP_PAYLOAD = 24 };

struct script {
    struct tracker *tracker;
    bool end, connection, is_udp, is_cut;
    uint32_t seqs[2][2]; /* by connection and end */
    int64_t time_us;
};

static void send_packet(struct script *script, uint8_t flags, const uint8_t *data, size_t bytes)
{
    uint32_t *seqs = script->seqs[script->connection];
    uint16_t ports[] = {50000, script->connection ? 5001 : 21};
    struct {
        struct iphdr ip;
        struct tcphdr tcp; /* UDP has its ports in the same place */
        uint8_t room[LONGEST_PAYLOAD];
    } packet = {
        .ip = {.version = 4, .ihl = 5, .saddr = script->end, .daddr = !script->end},
        .tcp = {.th_sport = htons(ports[script->end]),
                .th_dport = htons(ports[!script->end]),
                .th_seq = htonl(seqs[script->end]),
                .th_ack = htonl(seqs[!script->end]),
                .th_off = 5,
                .th_flags = flags},
    };
    size_t headers = sizeof packet.ip + (script->is_udp ? 8 : sizeof packet.tcp);
    size_t captured = script->is_cut ? MIN(bytes, SNAP_PAYLOAD) : bytes;

    packet.ip.protocol = script->is_udp ? IPPROTO_UDP : IPPROTO_TCP;
    memcpy((uint8_t *)&packet + headers, data, bytes);
    seqs[script->end] += bytes + !!(flags & (TH_SYN | TH_FIN));
    kit_add_frame(script->tracker,
                  (struct frame){DLT_RAW,
                                 script->time_us++,
                                 {(uint8_t *)&packet, headers + captured, headers + bytes}});
}

static void act(struct script *script, struct cursor *input)
{
    uint32_t *seq = &script->seqs[script->connection][script->end];
    uint64_t letter = cursor_number(input, 1);

    script->end ^= letter == 't';
    script->connection ^= letter == 'c';
    script->is_udp ^= letter == 'u';
    script->is_cut ^= letter == 'x';
    if (letter == 'w')
        script->time_us += 60L * MICROSECONDS;
    if (letter == 'h' || letter == 'b') {
        uint32_t code = (uint32_t)cursor_number(input, 1);
        uint32_t bytes = code < 128 ? code : 1U << code % 32;

        *seq += letter == 'h' ? bytes : -bytes;
    }
    if (letter == 's' || letter == 'f' || letter == 'r')
        send_packet(script, letter == 's' ? TH_SYN : letter == 'f' ? TH_FIN : TH_RST, input->at, 0);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct script script = {.tracker = kit_begin()};
    struct cursor input = {.at = data, .left = size};

    while (input.left) {
        size_t most = MIN(input.left, LONGEST_PAYLOAD);
        const uint8_t *mark = memchr(input.at, '~', most);
        struct cursor text = cursor_split(&input, mark ? (size_t)(mark - input.at) : most);

        if (text.left)
            send_packet(&script, TH_ACK, text.at, text.left);
        if (mark && cursor_take(&input, 1))
            act(&script, &input);
    }
    kit_end(script.tracker);
    return 0;
}
