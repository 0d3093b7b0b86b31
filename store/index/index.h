/* One cache directory's SQLite database, as docs/disk-format.md describes it. Every function may
 * block. Any thread may read; only one opens, scans and writes. */
#pragma once

#include "base/buffer.h"
#include "store/index/map.h"

struct index;

/* What is needed of every blob, open or not. */
struct usage_row {
    uint64_t id, policy_key, bytes;
    double last_used, standing;
    uint32_t hits;   /* when writing, those to add */
    uint16_t policy; /* tells which policy gave the standing */
    bool is_complete;
    uint8_t disk; /* for the reader's own use */
};

struct blob_row {
    struct usage_row usage;
    uint64_t length;
    uint64_t fingerprint; /* only when writing */
    bool is_public, is_shared, has_digest;
    unsigned char digest[STORE_DIGEST_BYTES];
};

struct name_id {
    uint64_t key_hash;
    uint32_t variant_hash;
};

struct name_row {
    struct name_id id;
    const char *key, *variant, *version;
    const void *meta;
    size_t meta_bytes;
    uint64_t serial; /* higher for a name that was published later */
};

/* One day's requests for a file, under `static`. */
struct tally_row {
    int64_t day;
    struct policy_tally tally;
    bool is_public;
    struct name_row name; /* only its key, variant and metadata */
};

/* A query calls those of these that it says. Rows last only for the call. */
struct index_visitor {
    void (*usage)(void *context, const struct usage_row *row);
    void (*link)(void *context, uint64_t blob, struct name_id name);
    void (*name)(void *context, const struct blob_row *blob, const struct name_row *row);
    void (*pin)(void *context, const char *key);
    void (*tally)(void *context, const struct tally_row *row);
    void *context;
};

/* Until it is opened, and after it is closed, every query fails. */
struct index *index_create(const char *directory);
void index_free(struct index *index);

/* Sets a corrupt index aside, and opens one that cannot be written for reading only. One from a
 * newer version fails with the code EPROTO. Says so if one that `is_expected` is missing. */
int index_open(struct index *index, bool is_expected, struct error *err);
void index_close(struct index *index);

bool index_is_writable(const struct index *index);
void index_retry_writing(struct index *index);

/* Whether any call has met corruption, and whether the file has been deleted. If either,
 * index_start_over() sets aside what there is and begins another. */
bool index_is_corrupt(const struct index *index);
bool index_is_gone(const struct index *index);
int index_start_over(struct index *index, struct error *err);

/* Every usage; every link; every pin. */
int index_scan_usage(struct index *index, const struct index_visitor *visitor, struct error *err);
int index_scan_links(struct index *index, const struct index_visitor *visitor, struct error *err);
int index_scan_pins(struct index *index, const struct index_visitor *visitor, struct error *err);

/* The usage and then the link of each name with this key. */
int index_read_key(struct index *index, uint64_t key_hash, const struct index_visitor *visitor,
                   struct error *err);

/* A blob's row and map, and each of its names that is intact. The code is ENOENT if it has none. */
int index_read_blob(struct index *index, uint64_t id, struct blob_row *row, struct map *map,
                    const struct index_visitor *visitor, struct error *err);

/* The intact names of the next few blobs after *id, which moves on, or becomes 0 at the end. */
int index_read_onward(struct index *index, uint64_t *id, const struct index_visitor *visitor,
                      struct error *err);

/* These add ids to a buffer of uint64_t: those of the latest few complete, public blobs with this
 * length and digest, then of a few whose digest is not known; and those with this fingerprint. */
int index_find_by_digest(struct index *index, uint64_t length, const unsigned char *digest,
                         struct buffer *ids, struct error *err);
int index_find_by_fingerprint(struct index *index, uint64_t fingerprint, struct buffer *ids,
                              struct error *err);

/* The last day that has tallies, or 0; that day's tallies; and a file's latest. */
int64_t index_latest_day(struct index *index);
int index_scan_tallies(struct index *index, int64_t day, const struct index_visitor *visitor,
                       struct error *err);
int index_read_tally(struct index *index, uint64_t policy_key, const struct index_visitor *visitor,
                     struct error *err);

/* The image saved under the policy with this tag. Neither is worth reporting a failure. */
bool index_read_policy_state(struct index *index, uint16_t policy_tag, struct buffer *image);
void index_write_policy_state(struct index *index, uint16_t policy_tag, const struct buffer *image);

/* One transaction, whose first failure index_commit() reports. */
void index_begin(struct index *index);
void index_put_blob(struct index *index, const struct blob_row *row);
void index_put_usage(struct index *index, const struct usage_row *row);
void index_put_name(struct index *index, const struct blob_row *blob, const struct name_row *row);
void index_put_page(struct index *index, uint64_t blob, const struct map_page *page);
void index_put_pin(struct index *index, const char *key);
void index_add_tally(struct index *index, const struct tally_row *row);
void index_delete_tallies(struct index *index, int64_t before_day);
void index_delete_blob(struct index *index, uint64_t id);
void index_delete_name(struct index *index, uint64_t blob, struct name_id name);
void index_delete_pins(struct index *index);
int index_commit(struct index *index, struct error *err);

/* Makes what has been committed proof against a power cut. */
int index_sync(struct index *index, struct error *err);
