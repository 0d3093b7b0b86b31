/* Link layers, tunnels and fragments. Each frame follows its link type, the seconds since the last,
 * how much the snap length cut off, and its length. */
#include <pcap/dlt.h>

#include "sniffer_kit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const int links[] = {DLT_RAW,  DLT_EN10MB, DLT_LINUX_SLL, DLT_LINUX_SLL2,
                                DLT_NULL, DLT_PPP,    DLT_PPP_ETHER, DLT_C_HDLC};
    struct tracker *tracker = kit_begin();
    struct cursor input = {.at = data, .left = size};
    struct frame frame = {0};

    while (input.left) {
        frame.link_type = links[cursor_number(&input, 1) % ARRAY_LENGTH(links)];
        frame.time_us += (int64_t)cursor_number(&input, 1) * MICROSECONDS / 16;

        size_t cut = cursor_number(&input, 1), length = cursor_number(&input, 1);
        struct cursor bytes = cursor_split(&input, MIN(length, input.left));
        frame.bytes = (struct extent){bytes.at, bytes.left, bytes.left + cut};
        kit_add_frame(tracker, frame);
    }
    kit_end(tracker);
    return 0;
}
