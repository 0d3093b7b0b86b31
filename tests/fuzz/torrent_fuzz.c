/* Whatever is taken for a torrent keeps its info and its seeds when one is added. */
#include <assert.h>
#include <string.h>

#include "modules/torrent/bencode.h"
#include "modules/torrent/metainfo.h"

static bool is_equal(struct slice a, struct slice b)
{
    return a.length == b.length && memcmp(a.text, b.text, a.length) == 0;
}

static struct slice info_of(struct slice text)
{
    return bencode_member(bencode_take(&text), "info");
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static const char url[] = "http://cache.example.org/images/";
    struct metainfo before, after = {0};
    struct buffer text = {0};

    if (metainfo_parse((struct slice){(const char *)data, size}, &before)) {
        metainfo_add_seed(&before, url, &text);
        bool is_torrent = metainfo_parse((struct slice){text.data, text.length}, &after);
        struct slice first = bencode_string(bencode_take(&after.seeds));

        assert(is_torrent && is_equal(info_of(before.whole), info_of(after.whole)));
        assert(is_equal(first, slice_of(url)) && is_equal(before.seeds, after.seeds));
        assert(!strpbrk(before.first_path.data, "?# \r\n"));
    }
    metainfo_free(&before);
    metainfo_free(&after);
    buffer_free(&text);
    return 0;
}
