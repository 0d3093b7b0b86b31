#include "store/object/chunk.h"

#include "base/alloc.h"

/* Without spares, malloc would keep giving the kernel back pages that are needed again at once. */
enum { MAX_SPARES = MiB(4) / CHUNK_BYTES };

void chunk_supply_init(struct chunk_supply *supply)
{
    pthread_mutex_init(&supply->lock, NULL);
    list_init(&supply->spares);
}

void chunk_supply_free(struct chunk_supply *supply)
{
    list_for_each(chunk, &supply->spares, struct chunk, link)
        free(chunk);
    pthread_mutex_destroy(&supply->lock);
}

struct chunk *chunk_take(struct chunk_supply *supply, uint64_t start)
{
    pthread_mutex_lock(&supply->lock);
    struct chunk *chunk = list_first(&supply->spares, struct chunk, link);
    if (chunk) {
        list_remove(&chunk->link);
        supply->spare_count--;
    }
    pthread_mutex_unlock(&supply->lock);
    if (!chunk)
        chunk = xmalloc(sizeof *chunk);
    chunk->start = chunk->end = start;
    chunk->references = 1;
    supply->bytes_in_use += CHUNK_BYTES;
    return chunk;
}

void chunk_release(struct chunk_supply *supply, struct chunk **chunk)
{
    struct chunk *released = *chunk;

    *chunk = NULL;
    if (!released || --released->references)
        return;
    supply->bytes_in_use -= CHUNK_BYTES;
    pthread_mutex_lock(&supply->lock);
    bool is_spare = supply->spare_count < MAX_SPARES;
    if (is_spare) {
        list_push_front(&supply->spares, &released->link);
        supply->spare_count++;
    }
    pthread_mutex_unlock(&supply->lock);
    if (!is_spare)
        free(released);
}
