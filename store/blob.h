/* Reading and filling one blob while others do the same.
 *
 * A reader or a writer belongs to the loop that opened it. Neither ever blocks: the store's helpers
 * do the disk's work, and post `wake` to that loop when there may be something new. Wake-ups can be
 * spurious. Closing cancels the task, and may be done at any time. */
#pragma once

#include "base/loop.h"
#include "store/store.h"

/* STORE_LENGTH_UNKNOWN until the writer of such a blob has reached its end. */
uint64_t blob_length(struct blob *blob);

/* Whether every byte from `start` up to `end` is present, or was when it was last checked. */
bool blob_has(struct blob *blob, uint64_t start, uint64_t end);

/* The checksums of `count` blocks from `first_block` on, as checksum_block() in checksum.h gives
 * them: 0 for one that is absent. */
void blob_block_sums(struct blob *blob, uint64_t first_block, size_t count, uint64_t sums[]);

/* Whether a writer is open, or still saving. */
bool blob_is_filling(struct blob *blob);

/* As offered. */
bool blob_is_public(struct blob *blob);

enum blob_fate {
    BLOB_KEPT, /* or will be, if its length is unknown and it turns out to qualify */
    BLOB_TOO_LARGE,
    BLOB_NOT_ADMITTED, /* by the policy, or for want of a working disk with room */
};

enum blob_fate blob_fate(struct blob *blob);

/* Notes that the source can only send from the first byte, so that a reader far ahead of a writer
 * waits for it. */
void blob_set_sequential(struct blob *blob);
bool blob_is_sequential(struct blob *blob);

/* Reading. */

struct blob_reader;

/* `access` counts as a request for the file; it is NULL for the request that published it. Until
 * the first blob_read(), the reader is taken to want `start` up to `end`. */
struct blob_reader *blob_reader_open(const struct record *record, uint64_t start, uint64_t end,
                                     const struct policy_access *access, struct loop *loop,
                                     struct task *wake);
void blob_reader_close(struct blob_reader **reader);

/* Its request is also for this later part. What arrives of that early waits for it in memory, if
 * the disk will not have it and there is room. */
void blob_reader_expect(struct blob_reader *reader, const struct policy_access *part);

/* A reader is eager unless it says that nobody is waiting behind it. */
void blob_reader_set_patient(struct blob_reader *reader);
bool blob_has_eager_reader(struct blob *blob);

enum piece_kind {
    PIECE_FILE,   /* checked and in the page cache: send `bytes` of `fd` from the same offset */
    PIECE_MEMORY, /* `bytes` at `data`, which last until the next call */
    PIECE_WAIT,   /* a writer or a helper is at work; the reader will be woken */
    PIECE_ABSENT, /* and no writer will get here soon: try blob_writer_open() */
    PIECE_END,    /* the file ends at this offset */
    PIECE_LOST,   /* these bytes will not come: their writer failed, or no other may supply them */
};

struct piece {
    enum piece_kind kind;
    size_t bytes;
    int fd;
    const void *data;
};

/* What there is at `offset`, up to `end`, which may be STORE_LENGTH_UNKNOWN. Bytes can be read as
 * soon as they are written, before their block is whole. Asking again for the rest of a piece is
 * cheap. */
struct piece blob_read(struct blob_reader *reader, uint64_t offset, uint64_t end);

/* A PIECE_FILE could not be sent, because the file was short or unreadable. It is checked again. */
void blob_reader_distrust(struct blob_reader *reader);

/* Filling. */

struct blob_writer;

/* Narrows `*start` up to `*end` to its first run of blocks that are neither present nor claimed,
 * rounded outwards. False if there is none that begins before `limit`. */
bool blob_next_gap(struct blob *blob, uint64_t limit, uint64_t *start, uint64_t *end);

/* Claims the first gap that overlaps `start` up to `end`: a run of blocks that are neither present
 * nor claimed, rounded outwards. If `start` lies far ahead of another writer within its claim, that
 * claim is cut short there. NULL if there is no gap, or if none may be filled through this name. */
struct blob_writer *blob_writer_open(const struct record *record, uint64_t start, uint64_t end,
                                     struct loop *loop, struct task *wake);

/* Makes the name visible at once, in place of its predecessor. It keeps that one's blob if version
 * and length agree and either the blob or the offer is only a part; a caller that wants this holds
 * the old record. Otherwise a new, empty blob begins. Counts as a request for the file.
 *
 * Opens a writer for the part that is offered in the same step, so that no other request can take
 * the claim; *writer is NULL if there is no gap. Never fails: a blob that the policy or the disk
 * refuses still serves its concurrent readers. */
const struct record *blob_publish(struct store *store, const struct store_offer *offer,
                                  struct loop *loop, struct task *wake,
                                  struct blob_writer **writer);

/* From now on the writer is full while it is ahead of every reader by more than that reader has
 * read, and by more than `min_lead_bytes`. */
void blob_writer_limit_lead(struct blob_writer *writer, uint64_t min_lead_bytes);

/* The next byte that the writer needs, and where its claim ends now. */
uint64_t blob_writer_position(const struct blob_writer *writer);
uint64_t blob_writer_end(struct blob_writer *writer);

enum writer_appetite {
    WRITER_HUNGRY,
    WRITER_FULL, /* pause the source; the writer will be woken */
    WRITER_DONE, /* it has its whole claim */
};

/* Copies the bytes at the writer's position, even when full, and drops any past its claim. */
enum writer_appetite blob_write(struct blob_writer *writer, const void *data, size_t bytes);
enum writer_appetite blob_writer_appetite(struct blob_writer *writer);

/* Whether an open reader wants any of the rest of the claim. */
bool blob_writer_is_awaited(struct blob_writer *writer);

/* Whether it is awaited, but by no eager reader. */
bool blob_writer_can_wait(struct blob_writer *writer);

enum writer_outcome {
    WRITER_FINISHED, /* for an unknown length, the file ends here; otherwise as WRITER_LEFT */
    WRITER_LEFT,     /* the rest of the claim is free for another writer */
    WRITER_FAILED,   /* the same, but it is PIECE_LOST to the readers that want it now */
};

/* What was written still reaches the disk and the readers. A blob that only this writer could have
 * completed loses its names if it is left incomplete. */
void blob_writer_close(struct blob_writer **writer, enum writer_outcome outcome);
