#include <string.h>

#include "base/alloc.h"
#include "store/object/object.h"

static const char *append_text(char **at, const char *text)
{
    const char *copy = *at;

    if (!text)
        return NULL;
    *at = stpcpy(*at, text) + 1;
    return copy;
}

struct stored_record *record_create(struct blob *blob, const struct name_row *row)
{
    size_t text_bytes =
        strlen(row->key) + strlen(row->variant) + (row->version ? strlen(row->version) : 0) + 3;
    struct stored_record *stored = xmalloc(sizeof *stored + row->meta_bytes + text_bytes);
    struct name_row copy = *row;
    char *at = stored->data + row->meta_bytes;

    if (row->meta_bytes)
        memcpy(stored->data, row->meta, row->meta_bytes);
    copy.meta = stored->data;
    copy.key = append_text(&at, row->key);
    copy.variant = append_text(&at, row->variant);
    copy.version = append_text(&at, row->version);
    stored->row = copy;
    stored->record =
        (struct record){copy.key, copy.variant, copy.version, copy.meta, copy.meta_bytes, blob};
    stored->link = (struct list){0};
    stored->generation = blob ? blob->generation : 0;
    stored->is_unsaved = stored->is_listed = false;
    atomic_init(&stored->references, 1);
    return stored;
}

void record_put(struct stored_record *record)
{
    if (--record->references == 0)
        free(record);
}

bool record_is_void(const struct record *record)
{
    const struct stored_record *stored = record_stored(record);
    const struct blob *blob = record->blob;

    return stored->generation != blob->generation &&
           !(stored->generation + 1 == blob->generation &&
             name_ids_equal(stored->row.id, blob->repairer));
}

const struct record *record_acquire(const struct record *record)
{
    record_stored(record)->references++;
    record->blob->references++;
    return record;
}
