/* The values that people type, and the promise that any bytes can be written as JSON. */
#include <assert.h>
#include <jansson.h>
#include <string.h>

#include "base/address.h"
#include "base/alloc.h"
#include "base/json.h"
#include "base/size.h"

static void check_address(const char *text)
{
    struct address address, again;
    struct network network;
    struct error err;

    if (network_parse(text, &network, &err) == 0)
        assert(network_contains(&network, &network.base));
    if (address_parse(text, &address, &err) < 0)
        return;
    int rc = address_parse(address_format(&address).text, &again, &err);
    assert(rc == 0 && address_same_host(&address, &again));
    assert(address_port(&address) == address_port(&again));
}

static void check_json(const char *data, size_t bytes)
{
    struct buffer out = {0};

    json_quote(&out, data, bytes);
    json_t *string = json_loadb(out.data, out.length, JSON_DECODE_ANY | JSON_ALLOW_NUL, NULL);
    assert(json_is_string(string) && !strchr(out.data, '\n'));
    json_decref(string);
    buffer_free(&out);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    char *text = xstrndup(data, bytes);
    struct error err;
    uint64_t size;
    int64_t ms;

    if (size_parse(text, &size, &err) == 0)
        assert(strchr(size_format(size).text, 'B'));
    if (duration_parse(text, &ms, &err) == 0)
        assert(ms >= 0);
    check_address(text);
    check_json(data, bytes);
    free(text);
    return 0;
}
