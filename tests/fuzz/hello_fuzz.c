/* The frames inside QUIC's encryption, which mutated packets cannot reach, and the ClientHello. */
#include "http/hello.h"
#include "sniffer/dispatch.h"
#include "sniffer/protocols/quic_initial.h"
#include "sniffer_kit.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct flow flow = {.tracker = kit_begin()};
    struct jigsaw hello = {0};

    hello_name_flow(&flow, data, size);
    quic_collect_hello((struct cursor){.at = data, .left = size}, flow_budget(&flow), &hello);
    if (hello_is_whole(hello.bytes, hello.ready))
        hello_name_flow(&flow, hello.bytes, hello.ready);
    jigsaw_clear(flow_budget(&flow), &hello);
    dispatch_close(&flow);
    kit_end(flow.tracker);
    return 0;
}
