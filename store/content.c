#include "store/content.h"

#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"
#include "store/tasks/tasks.h"

static bool known_digest(struct blob *blob, unsigned char digest[STORE_DIGEST_BYTES])
{
    store_lock(blob->store);
    bool is_known = blob->has_digest;
    memcpy(digest, blob->digest, STORE_DIGEST_BYTES);
    store_unlock(blob->store);
    return is_known;
}

static size_t copy_block(struct blob *blob, uint64_t block, char data[STORE_BLOCK_BYTES])
{
    return blob->disk && !blob->disk->reads.is_stalled ? check_and_copy(blob, block, data) : 0;
}

static bool compute_digest(struct blob *blob, unsigned char digest[STORE_DIGEST_BYTES])
{
    EVP_MD_CTX *hash = EVP_MD_CTX_new();
    char *data = xmalloc(STORE_BLOCK_BYTES);
    bool is_good = hash && EVP_DigestInit_ex(hash, EVP_sha256(), NULL);

    for (uint64_t block = 0; is_good && block < blocks_in(blob->length); block++) {
        size_t bytes = copy_block(blob, block, data);

        is_good = bytes && !blob->store->is_interrupted && EVP_DigestUpdate(hash, data, bytes);
    }
    is_good = is_good && EVP_DigestFinal_ex(hash, digest, NULL);
    EVP_MD_CTX_free(hash);
    free(data);
    return is_good;
}

static bool blob_digest(struct blob *blob, unsigned char digest[STORE_DIGEST_BYTES])
{
    unsigned losses = blob->losses;

    pthread_mutex_lock(&blob->digest_lock);
    bool is_known = known_digest(blob, digest);
    if (!is_known && blob_has(blob, 0, blob->length) && compute_digest(blob, digest)) {
        store_lock(blob->store);
        is_known = blob->has_digest = blob->losses == losses;
        memcpy(blob->digest, digest, STORE_DIGEST_BYTES);
        journal_blob(blob);
        store_unlock(blob->store);
    }
    pthread_mutex_unlock(&blob->digest_lock);
    return is_known;
}

bool record_digest(const struct record *record, unsigned char digest[STORE_DIGEST_BYTES])
{
    return blob_digest(record->blob, digest);
}

bool record_copy(const struct record *record, uint64_t offset, void *data, size_t bytes)
{
    char *block = xmalloc(STORE_BLOCK_BYTES), *at = data;

    while (bytes && offset < record->blob->length) {
        size_t got = copy_block(record->blob, block_at(offset), block);
        size_t skip = offset % STORE_BLOCK_BYTES, part = MIN(bytes, got - MIN(got, skip));

        if (!part)
            break;
        at = mempcpy(at, block + skip, part);
        offset += part;
        bytes -= part;
    }
    free(block);
    return !bytes;
}

/* Under the store lock. */
static bool may_lend(const struct blob *blob)
{
    return blob->is_public && catalog_has_room(blob, 1);
}

static const struct record *try_candidate(struct store *store, uint64_t id,
                                          const unsigned char digest[STORE_DIGEST_BYTES])
{
    struct blob *blob = blob_open_promptly(store, id);
    unsigned char found[STORE_DIGEST_BYTES];
    const struct record *duplicate = NULL;

    if (blob && blob_digest(blob, found) && memcmp(found, digest, sizeof found) == 0) {
        store_lock(store);
        if (may_lend(blob))
            duplicate =
                record_acquire(&list_first(&blob->records, struct stored_record, link)->record);
        store_unlock(store);
    }
    blob_release(&blob);
    return duplicate;
}

struct search {
    struct disk *disk;
    uint64_t length;
    unsigned char digest[STORE_DIGEST_BYTES];
    struct buffer ids;
};

static void search_index(void *data)
{
    struct search *search = data;
    struct error err;

    if (index_find_by_digest(search->disk->index, search->length, search->digest, &search->ids,
                             &err) < 0)
        disk_report(search->disk, &err, false);
}

static void free_search(void *search)
{
    buffer_free(&((struct search *)search)->ids);
}

static void add_candidates(struct disk *disk, uint64_t length,
                           const unsigned char digest[STORE_DIGEST_BYTES], struct buffer *ids)
{
    struct search search = {.disk = disk, .length = length};

    memcpy(search.digest, digest, sizeof search.digest);
    if (disk_is_open(disk) &&
        lane_call(&disk->reads, search_index, free_search, &search, sizeof search))
        buffer_add(ids, buffer_text(&search.ids), search.ids.length);
    free_search(&search);
}

const struct record *store_find_duplicate(struct store *store, uint64_t length,
                                          const unsigned char digest[STORE_DIGEST_BYTES])
{
    enum { MAX_UNSAVED = 8 };
    struct buffer unsaved = {0}, ids = {0};
    const struct record *duplicate = NULL;

    /* The index may not know yet of a blob that is busy, or of its digest. */
    store_lock(store);
    list_for_each(blob, &store->busy_blobs, struct blob, link)
        if (blob->length == length && may_lend(blob) &&
            (blob->has_digest ? memcmp(blob->digest, digest, STORE_DIGEST_BYTES) == 0
                              : unsaved.length < MAX_UNSAVED * sizeof blob->id))
            buffer_add(blob->has_digest ? &ids : &unsaved, &blob->id, sizeof blob->id);
    store_unlock(store);
    store_for_each_disk(disk, store)
        add_candidates(disk, length, digest, &ids);
    if (unsaved.length)
        buffer_add(&ids, unsaved.data, unsaved.length);
    buffer_for_each(id, &ids, uint64_t)
        if ((duplicate = try_candidate(store, *id, digest)))
            break;
    buffer_free(&unsaved);
    buffer_free(&ids);
    return duplicate;
}

const struct record *store_adopt(const struct record *duplicate,
                                 const unsigned char digest[STORE_DIGEST_BYTES],
                                 const struct store_offer *offer)
{
    struct blob *blob = duplicate->blob;
    const struct record *record = NULL;

    store_lock(blob->store);
    if (may_lend(blob) && blob->length == offer->length && blob->has_digest &&
        memcmp(blob->digest, digest, STORE_DIGEST_BYTES) == 0) {
        struct name_row row = catalog_row_of(blob->store, offer);

        blob->is_shared = true;
        charge_join(blob->store, blob->entry);
        record = record_acquire(catalog_bind(blob, &row));
        budget_hit(blob, &offer->access);
    }
    store_unlock(blob->store);
    return record;
}
