/* How the readers and writers of one blob meet. Everything here is under the blob's lock.
 *
 * A writer's bytes lie in three places, in this order: whole blocks that are in the map; a tail, on
 * disk but short of a block; and chunks in memory.
 *
 *     ... blocks | tail | chunks | still to come
 *              saved ---^        ^--- position   ^--- end
 *
 * Chunks are normally on their way to the disk, and readers wait until they are there. When the
 * disk will not have them they are a window that slides along with the readers instead. A writer
 * that has been closed stays on its blob's list while a reader wants its tail or its window. */
#pragma once

#include "store/checksum.h"
#include "store/object/object.h"

/* Writes of this size and alignment let the kernel use large pages of its cache, which makes them
 * and every later sendfile() cheaper. */
enum { BATCH_BYTES = MiB(1) };

/* Each includes those before it. */
enum check_depth { CHECK_UNVERIFIED, CHECK_COLD, CHECK_ALL };

enum target {
    TARGET_UNDECIDED, /* in memory, until a body of unknown length proves long enough */
    TARGET_DISK,
    TARGET_WINDOW,
};

struct blob_writer {
    struct blob *blob;
    const struct record *record; /* NULL once it is closed and has nothing left to save */
    struct list link, chunks;
    uint64_t start, saved, position, end;
    uint64_t due;            /* what is to be saved now; the rest waits for more to gather */
    uint64_t reserved;       /* the budget has been charged up to here */
    uint64_t min_lead_bytes; /* or 0, if it need not stay near a reader */
    enum target target;
    XXH3_state_t *tail_sum;
    bool is_tail_suspect; /* the file was changed from outside */
    bool is_open, is_full, is_saving, has_found_end;
    struct user user; /* under the store lock */

    struct loop *loop;
    struct task *wake, announce, flush;
    struct timer gathering;
    struct lane_job job;
};

struct blob_reader {
    struct blob *blob;
    const struct record *record;
    struct list link;
    uint64_t start;
    uint64_t offset, end;          /* what it wants */
    uint64_t last_end;             /* of the parts that it will want later, or 0 */
    uint64_t lost_start, lost_end; /* what a writer failed to bring it */
    struct chunk *chunk;           /* that its latest piece lies in */
    bool is_waiting, is_checking, is_suspicious, is_closed, is_patient, has_read;
    bool is_at_gap;      /* it has had nothing since it was told to fetch for itself */
    uint64_t bypass_end; /* up to here it does without the disk, which has fallen silent */

    /* What may be sent from the file without another look. */
    struct {
        uint64_t start, end;
        unsigned epoch;
        int64_t until_ms;
    } cleared;

    /* What a helper is checking, or has just checked. */
    struct {
        uint64_t start, end;
        enum check_depth depth;
        int64_t until_ms; /* for how long the result stands in for a look of its own */
    } checked;

    struct download *download;
    struct loop *loop;
    struct task *wake;
    struct lane_job job;
};

/* Whether a writer that is opened through this record may add to its blob. */
bool claim_is_allowed(const struct record *record);

/* The writer that has `offset` in memory or will soon bring it, if any. */
struct blob_writer *claim_reaching(const struct blob *blob, uint64_t offset);

/* Where the trusted tail that begins at `offset`, the start of a block, ends; `offset` if none. */
uint64_t claim_tail_end(const struct blob *blob, uint64_t offset);

void claim_suspect_tails(struct blob *blob); /* the file is not as the writers left it */

/* Finds the first gap in a range, and makes the range that gap. */
bool claim_take_gap(struct blob *blob, uint64_t *start, uint64_t *end);

/* The same for a reader at *start that does without the disk. Its writer is to be a window. */
bool claim_take_bypass(struct blob *blob, uint64_t *start, uint64_t *end);

/* What the blob has on disk and what its writers have reserved. */
uint64_t claim_charge_bytes(const struct blob *blob);
uint64_t claim_reserved_bytes(const struct blob *blob, uint64_t start, uint64_t end);

bool claim_is_wanted(const struct blob *blob, uint64_t start, uint64_t end);
uint64_t claim_window_limit(const struct blob *blob);

/* Wakes a writer that was full and no longer is, whoever notices: its owner may have paused. */
enum writer_appetite claim_note_appetite(struct blob_writer *writer);

void claim_discard_before(struct blob_writer *writer, uint64_t offset);
void claim_wake_readers(struct blob *blob);

/* After any progress: slides windows, wakes writers that have room again, and frees closed ones
 * that nobody needs. */
void claim_tidy(struct blob *blob);
void claim_free(struct blob_writer *writer);

/* Both locks. Makes a writer a window, even while a helper is saving for it. */
void claim_leave_disk(struct blob_writer *writer);

/* Ends the claims of windows at the next block, so that the rest is fetched to the disk. */
void claim_end_windows(struct blob *blob);
