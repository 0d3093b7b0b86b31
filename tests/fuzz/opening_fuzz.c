/* What lfcd makes of a connection's first bytes. */
#include <assert.h>
#include <string.h>

#include "modules/gateway/opening.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice all = {(const char *)data, size}, half = {all.text, size / 2};
    enum opening early = opening_classify(half);
    struct server_name name;

    /* More bytes never change a verdict. */
    assert(early == OPENING_UNFINISHED || early == opening_classify(all));
    opening_server_name(all, &name);
    assert(strlen(name.text) <= size && !strpbrk(name.text, " \r\n"));
    return 0;
}
