#include "cache/copy.h"

#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "store/blob.h"

enum { READ_BYTES = 64 * 1024, TURN_MS = 2, SAVING_LOOK_MS = 1 };

struct copy {
    struct transaction *transaction;
    struct transform *transform;
    const struct record *source, *result;
    struct blob_reader *reader;
    struct blob_writer *writer;
    uint64_t offset;
    bool has_read_all;
    struct slice unused; /* of `input` */
    char input[READ_BYTES];
};

struct copy *copy_start(struct transaction *transaction, const struct record *source,
                        struct transform *transform, const struct store_offer *offer)
{
    struct loop *loop = transaction_loop(transaction);
    struct copy *copy = xcalloc(1, sizeof *copy);

    copy->transaction = transaction;
    copy->transform = transform;
    copy->source = record_acquire(source);
    copy->reader =
        blob_reader_open(source, 0, blob_length(source->blob), NULL, loop, &transaction->wake);
    copy->result =
        blob_publish(transaction->cache->store, offer, loop, &transaction->wake, &copy->writer);
    return copy;
}

/* COPY_DONE here means that there is more to use, or that the end has come. */
static enum copy_news read_more(struct copy *copy)
{
    uint64_t length = blob_length(copy->source->blob);
    struct piece piece = {.kind = PIECE_END};

    if (copy->offset < length)
        piece = blob_read(copy->reader, copy->offset, length);

    size_t bytes = MIN(piece.bytes, sizeof copy->input);

    copy->has_read_all = piece.kind == PIECE_END;
    if (piece.kind == PIECE_WAIT || piece.kind == PIECE_END)
        return copy->has_read_all ? COPY_DONE : COPY_WAITING;
    if (piece.kind == PIECE_MEMORY)
        memcpy(copy->input, piece.data, bytes);
    else if (piece.kind != PIECE_FILE ||
             pread(piece.fd, copy->input, bytes, (off_t)copy->offset) != (ssize_t)bytes)
        return COPY_FAILED;
    copy->offset += bytes;
    copy->unused = (struct slice){copy->input, bytes};
    return COPY_DONE;
}

static int write_some(struct copy *copy, struct error *err)
{
    struct transform *transform = copy->transform;
    struct buffer out = {0};
    int rc = 0;

    if (!transform) {
        buffer_add(&out, copy->input, copy->unused.length);
        copy->unused.length = 0;
    } else if (copy->has_read_all) {
        rc = transform->finish(transform, &out, err);
    } else {
        rc = transform->step(transform, &copy->unused, &out, err);
    }
    if (rc == 0 && out.length)
        blob_write(copy->writer, out.data, out.length);
    buffer_free(&out);
    if (rc == 0 && copy->has_read_all)
        blob_writer_close(&copy->writer, WRITER_FINISHED);
    return rc;
}

static bool is_whole(struct blob *blob)
{
    uint64_t length = blob_length(blob);

    return length != STORE_LENGTH_UNKNOWN && blob_has(blob, 0, length);
}

enum copy_news copy_advance(struct copy *copy, struct error *err)
{
    for (int64_t turn_ends_ms = clock_monotonic_ms() + TURN_MS; copy->writer;) {
        enum copy_news news = COPY_DONE;

        if (blob_fate(copy->result->blob) != BLOB_KEPT)
            return COPY_FAILED;
        if (blob_writer_appetite(copy->writer) == WRITER_FULL)
            return COPY_WAITING;
        if (clock_monotonic_ms() > turn_ends_ms) {
            transaction_wake(copy->transaction);
            return COPY_WAITING;
        }
        if (!copy->unused.length && (news = read_more(copy)) != COPY_DONE)
            return news;
        if (write_some(copy, err) < 0)
            return COPY_REFUSED;
    }
    if (is_whole(copy->source->blob) && is_whole(copy->result->blob))
        return COPY_DONE;
    if (!blob_is_filling(copy->source->blob) && !blob_is_filling(copy->result->blob))
        return is_whole(copy->source->blob) && is_whole(copy->result->blob) ? COPY_DONE
                                                                            : COPY_FAILED;
    transaction_wake_in(copy->transaction, SAVING_LOOK_MS);
    return COPY_WAITING;
}

const struct record *copy_close(struct copy **pointer)
{
    struct copy *copy = *pointer;

    if (!copy)
        return NULL;

    const struct record *result = copy->result;

    if (copy->writer)
        blob_writer_close(&copy->writer, WRITER_FAILED);
    blob_reader_close(&copy->reader);
    record_release(&copy->source);
    free(copy);
    *pointer = NULL;
    return result;
}
