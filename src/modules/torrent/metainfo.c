#include "modules/torrent/metainfo.h"

#include <ctype.h>
#include <string.h>

#include "http/path.h"
#include "modules/torrent/bencode.h"

enum { MAX_PATH_BYTES = 4096 };

static const char SEEDS_KEY[] = "url-list";

static bool add_segment(struct buffer *path, struct slice name)
{
    if (!name.length || path->length + name.length > MAX_PATH_BYTES)
        return false;
    if (path->length)
        buffer_add_char(path, '/');
    for (size_t i = 0; i < name.length; i++) {
        unsigned char c = (unsigned char)name.text[i];

        if (isalnum(c) || (c && strchr("-._~", c)))
            buffer_add_char(path, (char)c);
        else
            buffer_printf(path, "%%%02X", c);
    }
    return true;
}

/* Padding files (BEP 47) exist on no server. */
static bool has_data(struct slice file, uint64_t *length)
{
    struct slice attributes = bencode_string(bencode_member(file, "attr"));

    return bencode_number(bencode_member(file, "length"), length) && *length &&
           !memchr(attributes.text, 'p', attributes.length);
}

static bool find_first_of_many(struct metainfo *metainfo, struct slice files)
{
    struct slice file;

    do
        file = bencode_take(&files);
    while (file.length && !has_data(file, &metainfo->first_length));

    struct slice names = bencode_items(bencode_member(file, "path"));
    do {
        if (!add_segment(&metainfo->first_path, bencode_string(bencode_take(&names))))
            return false;
    } while (names.length);
    return true;
}

static bool is_dictionary(struct slice value)
{
    struct slice pairs = bencode_pairs(value);

    while (pairs.length)
        if (!isdigit((unsigned char)*bencode_take(&pairs).text) || !bencode_take(&pairs).length)
            return false;
    return true;
}

bool metainfo_parse(struct slice text, struct metainfo *metainfo)
{
    struct slice rest = text, top = bencode_take(&rest);
    struct slice info = bencode_member(top, "info"), seeds = bencode_member(top, SEEDS_KEY);
    struct slice files = bencode_items(bencode_member(info, "files"));
    struct buffer *path = &metainfo->first_path;

    *metainfo = (struct metainfo){
        .whole = text,
        .seeds = bencode_string(seeds).length ? seeds : bencode_items(seeds),
        .has_many_files = files.length > 0,
    };
    return is_dictionary(top) && add_segment(path, bencode_string(bencode_member(info, "name"))) &&
           (files.length ? find_first_of_many(metainfo, files)
                         : has_data(info, &metainfo->first_length)) &&
           !path_may_climb((struct slice){path->data, path->length});
}

void metainfo_free(struct metainfo *metainfo)
{
    buffer_free(&metainfo->first_path);
}

static bool sorts_after_seeds(struct slice key)
{
    int order = memcmp(key.text, SEEDS_KEY, MIN(key.length, strlen(SEEDS_KEY)));

    return order ? order > 0 : key.length > strlen(SEEDS_KEY);
}

/* The pair that holds the seeds, or else the empty place where the keys' order puts it. */
static struct slice place_of_seeds(struct slice whole)
{
    struct slice top = bencode_take(&whole), seeds = bencode_member(top, SEEDS_KEY);

    for (struct slice pairs = bencode_pairs(top);;) {
        const char *start = pairs.text;
        struct slice key = bencode_string(bencode_take(&pairs)), value = bencode_take(&pairs);

        if (seeds.length ? value.text == seeds.text : !value.length || sorts_after_seeds(key))
            return (struct slice){start, seeds.length ? (size_t)(pairs.text - start) : 0};
    }
}

void metainfo_add_seed(const struct metainfo *metainfo, const char *url, struct buffer *out)
{
    struct slice whole = metainfo->whole, place = place_of_seeds(whole);
    size_t before = (size_t)(place.text - whole.text);

    buffer_add(out, whole.text, before);
    bencode_add_string(out, SEEDS_KEY);
    buffer_add_char(out, 'l');
    bencode_add_string(out, url);
    buffer_add(out, metainfo->seeds.text, metainfo->seeds.length);
    buffer_add_char(out, 'e');
    buffer_add(out, place.text + place.length, whole.length - before - place.length);
}
