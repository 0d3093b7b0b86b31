#include "admin/listed.h"

#include <string.h>

#include "base/alloc.h"
#include "base/json.h"
#include "http/response.h"
#include "log/transfer.h"
#include "store/manage.h"

struct listed {
    struct buffer url, key;
};

static struct listed listed_of(const struct record *name, bool masks_query)
{
    struct listed listed = {0};
    struct response response = {0};
    bool has_source = response_decode(name->meta, name->meta_bytes, &response) && response.source;

    url_add_masked(&listed.url, has_source ? response.source : name->key, masks_query);
    buffer_add(&listed.key, name->key, strcspn(name->key, "?"));
    url_add_masked(&listed.key, name->key + listed.key.length, masks_query);
    response_free(&response);
    return listed;
}

static void listed_free(struct listed *listed)
{
    buffer_free(&listed->url);
    buffer_free(&listed->key);
}

void listed_write(const struct record *name, bool masks_query, struct buffer *out)
{
    struct listed listed = listed_of(name, masks_query);

    json_add_text(out, "url", buffer_text(&listed.url));
    json_add_text(out, "key", buffer_text(&listed.key));
    listed_free(&listed);
}

struct search {
    const char *text;
    char *key;
};

static bool search_on(const struct store_item *item, void *context)
{
    struct search *search = context;
    struct listed listed = listed_of(&item->name, true);

    if (strcmp(buffer_text(&listed.url), search->text) == 0 ||
        strcmp(buffer_text(&listed.key), search->text) == 0)
        search->key = xstrdup(item->name.key);
    listed_free(&listed);
    return !search->key;
}

char *listed_unmask(struct store *store, const char *text)
{
    struct search search = {.text = text};

    if (url_looks_masked(text))
        store_walk(store, search_on, &search, &(struct error){0});
    return search.key;
}
