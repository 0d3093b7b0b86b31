#include "base/decompress.h"

#include <bzlib.h>
#include <limits.h>
#include <lzma.h>
#include <string.h>
#include <zlib.h>
#include <zstd.h>

#include "base/alloc.h"

enum { GZIP_WINDOW = MAX_WBITS + 16 };

/* Four times what "xz -9" needs. */
#define MAX_XZ_MEMORY_BYTES MiB(256)

static const char damaged[] = "the data is damaged";

struct decompressor {
    const struct format *format;
    bool is_in_stream;
    union {
        z_stream gzip;
        ZSTD_DStream *zstd;
        lzma_stream xz;
        bz_stream bzip2;
    };
};

struct format {
    const char *magic;
    bool (*begin)(struct decompressor *self);
    /* As decompress(), and says whether the stream has ended. */
    const char *(*step)(struct decompressor *self, struct decompress_io *io, bool *has_ended);
    void (*end)(struct decompressor *self);
};

static void advance(struct decompress_io *io, size_t in_left, size_t out_left)
{
    io->in += io->in_bytes - in_left;
    io->out += io->out_bytes - out_left;
    io->in_bytes = in_left;
    io->out_bytes = out_left;
}

static bool begin_gzip(struct decompressor *self)
{
    self->gzip = (z_stream){0};
    return inflateInit2(&self->gzip, GZIP_WINDOW) == Z_OK;
}

static const char *step_gzip(struct decompressor *self, struct decompress_io *io, bool *has_ended)
{
    z_stream *gzip = &self->gzip;

    gzip->next_in = io->in;
    gzip->avail_in = (uInt)io->in_bytes;
    gzip->next_out = io->out;
    gzip->avail_out = (uInt)io->out_bytes;

    int status = inflate(gzip, Z_NO_FLUSH);
    advance(io, gzip->avail_in, gzip->avail_out);
    *has_ended = status == Z_STREAM_END;
    if (*has_ended || status == Z_OK || status == Z_BUF_ERROR)
        return NULL;
    return gzip->msg ? gzip->msg : zError(status);
}

static void end_gzip(struct decompressor *self)
{
    inflateEnd(&self->gzip);
}

static bool begin_zstd(struct decompressor *self)
{
    return (self->zstd = ZSTD_createDStream()) != NULL;
}

static const char *step_zstd(struct decompressor *self, struct decompress_io *io, bool *has_ended)
{
    ZSTD_inBuffer in = {io->in, io->in_bytes, 0};
    ZSTD_outBuffer out = {io->out, io->out_bytes, 0};
    size_t status = ZSTD_decompressStream(self->zstd, &out, &in);

    advance(io, in.size - in.pos, out.size - out.pos);
    *has_ended = status == 0;
    return ZSTD_isError(status) ? ZSTD_getErrorName(status) : NULL;
}

static void end_zstd(struct decompressor *self)
{
    ZSTD_freeDStream(self->zstd);
}

static bool begin_xz(struct decompressor *self)
{
    self->xz = (lzma_stream)LZMA_STREAM_INIT;
    return lzma_stream_decoder(&self->xz, MAX_XZ_MEMORY_BYTES, 0) == LZMA_OK;
}

static const char *step_xz(struct decompressor *self, struct decompress_io *io, bool *has_ended)
{
    lzma_stream *xz = &self->xz;

    xz->next_in = io->in;
    xz->avail_in = io->in_bytes;
    xz->next_out = io->out;
    xz->avail_out = io->out_bytes;

    lzma_ret status = lzma_code(xz, LZMA_RUN);
    advance(io, xz->avail_in, xz->avail_out);
    *has_ended = status == LZMA_STREAM_END;
    if (*has_ended || status == LZMA_OK || status == LZMA_BUF_ERROR)
        return NULL;
    return status == LZMA_MEMLIMIT_ERROR ? "it needs more than 256 MiB of memory" : damaged;
}

static void end_xz(struct decompressor *self)
{
    lzma_end(&self->xz);
}

static bool begin_bzip2(struct decompressor *self)
{
    self->bzip2 = (bz_stream){0};
    return BZ2_bzDecompressInit(&self->bzip2, 0, 0) == BZ_OK;
}

static const char *step_bzip2(struct decompressor *self, struct decompress_io *io, bool *has_ended)
{
    bz_stream *bzip2 = &self->bzip2;

    bzip2->next_in = (char *)io->in;
    bzip2->avail_in = (unsigned)io->in_bytes;
    bzip2->next_out = (char *)io->out;
    bzip2->avail_out = (unsigned)io->out_bytes;

    int status = BZ2_bzDecompress(bzip2);
    advance(io, bzip2->avail_in, bzip2->avail_out);
    *has_ended = status == BZ_STREAM_END;
    return *has_ended || status == BZ_OK ? NULL : damaged;
}

static void end_bzip2(struct decompressor *self)
{
    BZ2_bzDecompressEnd(&self->bzip2);
}

static const struct format formats[] = {
    {"\x1f\x8b", begin_gzip, step_gzip, end_gzip},
    {"\x28\xb5\x2f\xfd", begin_zstd, step_zstd, end_zstd},
    {"\x50\x2a\x4d\x18", begin_zstd, step_zstd, end_zstd}, /* pzstd's first, skippable frame */
    {"\xfd\x37\x7a\x58", begin_xz, step_xz, end_xz},
    {"BZh", begin_bzip2, step_bzip2, end_bzip2},
};

struct decompressor *decompressor_create(const void *start, size_t bytes)
{
    for (const struct format *format = formats; format < formats + ARRAY_LENGTH(formats);
         format++) {
        size_t length = strlen(format->magic);

        if (bytes >= length && memcmp(start, format->magic, length) == 0)
            return xmemdup(&(struct decompressor){.format = format}, sizeof(struct decompressor));
    }
    return NULL;
}

void decompressor_free(struct decompressor *decompressor)
{
    if (decompressor && decompressor->is_in_stream)
        decompressor->format->end(decompressor);
    free(decompressor);
}

const char *decompress(struct decompressor *decompressor, struct decompress_io *io)
{
    const struct format *format = decompressor->format;
    bool has_ended;

    /* zlib and libbz2 count in ints. */
    io->in_bytes = MIN(io->in_bytes, INT_MAX);
    io->out_bytes = MIN(io->out_bytes, INT_MAX);
    if (!decompressor->is_in_stream) {
        while (io->in_bytes > 0 && !*io->in) /* archivers pad a stream with zeros */
            advance(io, io->in_bytes - 1, io->out_bytes);
        if (io->in_bytes == 0)
            return NULL;
        if (!format->begin(decompressor))
            return "out of memory";
    }

    const char *fault = format->step(decompressor, io, &has_ended);
    decompressor->is_in_stream = !has_ended;
    if (has_ended)
        format->end(decompressor);
    return fault;
}

bool decompressor_is_between_streams(const struct decompressor *decompressor)
{
    return !decompressor->is_in_stream;
}
