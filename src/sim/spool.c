/* An external merge sort. Requests are sorted and packed in blocks, and a reader merges the blocks,
 * opening each only when its time has come: logs that are nearly in order keep very few open. */
#include "sim/spool.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"
#include "sim/agenda.h"

enum {
    BLOCK_REQUESTS = 16 << 10,
    LONGEST_PACKED_BYTES = 72,
    MEMORY_BYTES = 8 << 20,
};

/* The common ones fit the first byte of a packed number. */
enum flag {
    WHOLE = 1,
    UNPLACED = 2,
    UNCACHEABLE = 4,
    FROM_CACHE = 8,
    HAS_EXTENT = 16,
    HAS_DURATION = 32,
    UNROUNDED = 64,
    CONTINUES = 128,
    HAS_PARTS = 256,
    NAMES_DIGEST = 512,
};

struct block {
    int64_t first_us;
    uint64_t number;
    uint8_t *data; /* or NULL, if it lies at `position` in the file */
    off_t position;
    size_t bytes;
};

struct spool {
    struct block *blocks;
    size_t block_count, block_capacity;
    size_t memory_bytes;
    int fd;
    off_t file_bytes;
    size_t pending_count;
    bool pending_in_order;
    struct request pending[BLOCK_REQUESTS];
    uint8_t packed[BLOCK_REQUESTS * LONGEST_PACKED_BYTES];
};

struct open_block {
    const uint8_t *next, *end; /* `next` follows the time of the request that is due */
    uint8_t data[];
};

struct spool_reader {
    const struct spool *spool;
    size_t opened;
    struct agenda due;
};

static uint8_t *pack_number(uint8_t *at, uint64_t number)
{
    for (; number >= 0x80; number >>= 7)
        *at++ = (uint8_t)number | 0x80;
    *at++ = (uint8_t)number;
    return at;
}

static inline uint64_t unpack_number(const uint8_t **at)
{
    uint64_t number = 0;

    for (unsigned shift = 0;; shift += 7) {
        uint8_t byte = *(*at)++;

        number |= (uint64_t)(byte & 0x7f) << shift;
        if (byte < 0x80)
            return number;
    }
}

static uint8_t *pack(uint8_t *at, const struct request *request)
{
    at = pack_number(
        at, (request->whole ? WHOLE : 0) | (request->unplaced ? UNPLACED : 0) |
                (request->uncacheable ? UNCACHEABLE : 0) | (request->from_cache ? FROM_CACHE : 0) |
                (request->bytes ? HAS_EXTENT : 0) | (request->duration_us ? HAS_DURATION : 0) |
                (request->unrounded ? UNROUNDED : 0) | (request->continues ? CONTINUES : 0) |
                (request->multipart_bytes ? HAS_PARTS : 0) |
                (request->names_digest ? NAMES_DIGEST : 0));
    at = mempcpy(at, &request->location, sizeof request->location);
    at = pack_number(at, request->client);
    if (request->bytes)
        at = pack_number(pack_number(at, request->offset), request->bytes);
    if (request->multipart_bytes)
        at = pack_number(at, request->multipart_bytes);
    return request->duration_us ? pack_number(at, (uint64_t)request->duration_us) : at;
}

static const uint8_t *unpack(const uint8_t *at, struct request *request)
{
    uint64_t flags = unpack_number(&at);

    request->whole = flags & WHOLE;
    request->unplaced = flags & UNPLACED;
    request->uncacheable = flags & UNCACHEABLE;
    request->from_cache = flags & FROM_CACHE;
    request->unrounded = flags & UNROUNDED;
    request->names_digest = flags & NAMES_DIGEST;
    request->continues = flags & CONTINUES;
    memcpy(&request->location, at, sizeof request->location);
    at += sizeof request->location;
    request->client = (uint32_t)unpack_number(&at);
    request->offset = flags & HAS_EXTENT ? unpack_number(&at) : 0;
    request->bytes = flags & HAS_EXTENT ? unpack_number(&at) : 0;
    request->multipart_bytes = flags & HAS_PARTS ? unpack_number(&at) : 0;
    request->duration_us = flags & HAS_DURATION ? (int64_t)unpack_number(&at) : 0;
    return at;
}

struct spool *spool_create(void)
{
    struct spool *spool = xcalloc(1, sizeof *spool);

    spool->fd = -1;
    spool->pending_in_order = true;
    return spool;
}

void spool_free(struct spool *spool)
{
    for (size_t i = 0; i < spool->block_count; i++)
        free(spool->blocks[i].data);
    if (spool->fd >= 0)
        close(spool->fd);
    free(spool->blocks);
    free(spool);
}

static const char *scratch_directory(void)
{
    const char *directory = getenv("TMPDIR");

    return directory && *directory ? directory : "/tmp";
}

static int open_scratch(void)
{
    char *path = xasprintf("%s/lfcsim-XXXXXX", scratch_directory());
    int fd = mkostemp(path, O_CLOEXEC);

    if (fd >= 0)
        unlink(path);
    free(path);
    return fd;
}

static int write_out(struct spool *spool, size_t bytes, struct error *err)
{
    if (spool->fd < 0)
        spool->fd = open_scratch();
    for (size_t done = 0; done < bytes;) {
        ssize_t count = spool->fd < 0 ? -1 : write(spool->fd, spool->packed + done, bytes - done);

        if (count < 0)
            return error_sys(err, errno,
                             "cannot write a scratch file in %s (set TMPDIR to move it)",
                             scratch_directory());
        done += (size_t)count;
    }
    spool->file_bytes += (off_t)bytes;
    return 0;
}

/* While a request is pending, its `file` is its place in the order of adding. */
static int compare_pending(const void *left, const void *right)
{
    const struct request *a = left, *b = right;

    return a->time_us != b->time_us ? COMPARE(a->time_us, b->time_us) : COMPARE(a->file, b->file);
}

static int finish_block(struct spool *spool, struct error *err)
{
    if (!spool->pending_in_order)
        qsort(spool->pending, spool->pending_count, sizeof *spool->pending, compare_pending);

    uint8_t *end = pack(spool->packed, spool->pending);
    for (size_t i = 1; i < spool->pending_count; i++) {
        end =
            pack_number(end, (uint64_t)(spool->pending[i].time_us - spool->pending[i - 1].time_us));
        end = pack(end, &spool->pending[i]);
    }

    struct block block = {.first_us = spool->pending[0].time_us,
                          .number = spool->block_count,
                          .position = spool->file_bytes,
                          .bytes = (size_t)(end - spool->packed)};
    if (spool->memory_bytes < MEMORY_BYTES) {
        block.data = xmemdup(spool->packed, block.bytes);
        spool->memory_bytes += block.bytes;
    } else if (write_out(spool, block.bytes, err) < 0) {
        return -1;
    }
    spool->blocks =
        xgrow(spool->blocks, &spool->block_capacity, spool->block_count + 1, sizeof block);
    spool->blocks[spool->block_count++] = block;
    spool->pending_count = 0;
    spool->pending_in_order = true;
    return 0;
}

int spool_add(struct spool *spool, const struct request *request, struct error *err)
{
    size_t place = spool->pending_count++;

    spool->pending[place] = *request;
    spool->pending[place].file = (uint32_t)place;
    if (place > 0 && spool->pending[place - 1].time_us > request->time_us)
        spool->pending_in_order = false;
    return spool->pending_count == BLOCK_REQUESTS ? finish_block(spool, err) : 0;
}

static int compare_blocks(const void *left, const void *right)
{
    const struct block *a = left, *b = right;

    return a->first_us != b->first_us ? COMPARE(a->first_us, b->first_us)
                                      : COMPARE(a->number, b->number);
}

int spool_seal(struct spool *spool, struct error *err)
{
    if (spool->pending_count > 0 && finish_block(spool, err) < 0)
        return -1;
    if (spool->blocks)
        qsort(spool->blocks, spool->block_count, sizeof *spool->blocks, compare_blocks);
    return 0;
}

struct spool_reader *spool_read(const struct spool *spool)
{
    return xmemdup(&(struct spool_reader){.spool = spool}, sizeof(struct spool_reader));
}

static void open_block(struct spool_reader *reader, const struct block *block)
{
    struct open_block *open = xmalloc(sizeof *open + (block->data ? 0 : block->bytes));

    if (!block->data && pread(reader->spool->fd, open->data, block->bytes, block->position) !=
                            (ssize_t)block->bytes) {
        message("cannot read back a scratch file in %s", scratch_directory());
        _exit(EXIT_FAILURE);
    }
    open->next = block->data ? block->data : open->data;
    open->end = open->next + block->bytes;
    agenda_add(&reader->due, (struct appointment){block->first_us, block->number, open});
}

static bool is_due(const struct agenda *due, const struct block *block)
{
    return due->count == 0 || block->first_us < due->items->time ||
           (block->first_us == due->items->time && block->number < due->items->order);
}

bool spool_next(struct spool_reader *reader, struct request *request)
{
    const struct spool *spool = reader->spool;
    struct agenda *due = &reader->due;

    if (reader->opened < spool->block_count && is_due(due, &spool->blocks[reader->opened]))
        open_block(reader, &spool->blocks[reader->opened++]);
    if (due->count == 0)
        return false;

    struct open_block *block = due->items->subject;
    request->time_us = due->items->time;
    block->next = unpack(block->next, request);
    if (block->next < block->end) {
        agenda_postpone_first(due, request->time_us + (int64_t)unpack_number(&block->next));
    } else {
        agenda_drop_first(due);
        free(block);
    }
    return true;
}

void spool_reader_free(struct spool_reader *reader)
{
    for (size_t i = 0; i < reader->due.count; i++)
        free(reader->due.items[i].subject);
    agenda_free(&reader->due);
    free(reader);
}
