/* The frames inside QUIC's encryption, which mutated packets cannot reach, and the ClientHello. */
#include <assert.h>
#include <string.h>

#include "http/hello.h"
#include "sniffer/protocols/quic_initial.h"

static void check_name(const uint8_t *hello, size_t length)
{
    struct server_name name = hello_server_name(hello, length);

    assert(memchr(name.text, '\0', sizeof name.text) && !strpbrk(name.text, " \t\r\n"));
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct budget budget = {0};
    struct reassembly hello = {0};

    check_name(data, size);
    quic_collect_hello((struct cursor){.at = data, .left = size}, &budget, &hello);
    if (hello_is_whole(hello.bytes, hello.ready))
        check_name(hello.bytes, hello.ready);
    reassembly_clear(&budget, &hello);
    assert(budget.used_bytes == 0);
    return 0;
}
