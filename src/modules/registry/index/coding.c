#include "modules/registry/index/coding.h"

#define ZLIB_CONST
#include <zlib.h>
#include <zstd.h>

#include "base/alloc.h"

/* The fastest level: what is compressed here only crosses the site's own network. */
enum { STEP_BYTES = 64 << 10, GZIP_WINDOW = MAX_WBITS + 16, GZIP_MEMORY_LEVEL = 8, LEVEL = 1 };

struct decoder {
    enum coding coding;
    z_stream gzip;
    ZSTD_DStream *zstd;
    bool has_ended; /* a frame, after which another may follow */
    char plain[STEP_BYTES];
};

struct encoder {
    enum coding coding;
    z_stream gzip;
    ZSTD_CStream *zstd;
    char coded[STEP_BYTES];
};

struct decoder *decoder_create(enum coding coding)
{
    struct decoder *decoder = xcalloc(1, sizeof *decoder);

    decoder->coding = coding;
    if ((coding == CODING_GZIP && inflateInit2(&decoder->gzip, GZIP_WINDOW) != Z_OK) ||
        (coding == CODING_ZSTD && !(decoder->zstd = ZSTD_createDStream())))
        abort(); /* for want of memory, like xmalloc() */
    return decoder;
}

void decoder_free(struct decoder *decoder)
{
    if (decoder->coding == CODING_GZIP)
        inflateEnd(&decoder->gzip);
    ZSTD_freeDStream(decoder->zstd);
    free(decoder);
}

/* These two return the cause of a failure, or NULL. */
static const char *step_gzip(struct decoder *decoder, ZSTD_inBuffer *in, ZSTD_outBuffer *out)
{
    z_stream *gzip = &decoder->gzip;

    gzip->next_in = in->src;
    gzip->avail_in = (uInt)in->size;
    gzip->next_out = out->dst;
    gzip->avail_out = (uInt)out->size;

    int status = inflate(gzip, Z_NO_FLUSH);
    in->pos = in->size - gzip->avail_in;
    out->pos = out->size - gzip->avail_out;
    decoder->has_ended = status == Z_STREAM_END;
    if (status == Z_STREAM_END)
        inflateReset(gzip);
    else if (status != Z_OK && status != Z_BUF_ERROR)
        return gzip->msg ? gzip->msg : zError(status);
    return NULL;
}

static const char *step_zstd(struct decoder *decoder, ZSTD_inBuffer *in, ZSTD_outBuffer *out)
{
    size_t status = ZSTD_decompressStream(decoder->zstd, out, in);

    decoder->has_ended = status == 0;
    return ZSTD_isError(status) ? ZSTD_getErrorName(status) : NULL;
}

int decoder_step(struct decoder *decoder, struct slice *input, struct slice *plain,
                 struct error *err)
{
    ZSTD_inBuffer in = {input->text, MIN(input->length, STEP_BYTES), 0};
    ZSTD_outBuffer out = {decoder->plain, STEP_BYTES, 0};
    const char *fault = NULL;

    if (decoder->coding == CODING_NONE) {
        *plain = (struct slice){input->text, in.pos = in.size};
    } else {
        if (in.size || !decoder->has_ended)
            fault = (decoder->zstd ? step_zstd : step_gzip)(decoder, &in, &out);
        *plain = (struct slice){decoder->plain, out.pos};
    }
    *input = (struct slice){input->text + in.pos, input->length - in.pos};
    return fault ? error_set(err, "it cannot be decompressed: %s", fault) : 0;
}

int decoder_finish(const struct decoder *decoder, struct error *err)
{
    if (decoder->coding != CODING_NONE && !decoder->has_ended)
        return error_set(err, "it cannot be decompressed: it is cut short");
    return 0;
}

struct encoder *encoder_create(enum coding coding)
{
    struct encoder *encoder = xcalloc(1, sizeof *encoder);

    encoder->coding = coding;
    if ((coding == CODING_GZIP && deflateInit2(&encoder->gzip, LEVEL, Z_DEFLATED, GZIP_WINDOW,
                                               GZIP_MEMORY_LEVEL, Z_DEFAULT_STRATEGY) != Z_OK) ||
        (coding == CODING_ZSTD && !(encoder->zstd = ZSTD_createCStream())))
        abort();
    if (encoder->zstd)
        ZSTD_CCtx_setParameter(encoder->zstd, ZSTD_c_compressionLevel, LEVEL);
    return encoder;
}

void encoder_free(struct encoder *encoder)
{
    if (encoder->coding == CODING_GZIP)
        deflateEnd(&encoder->gzip);
    ZSTD_freeCStream(encoder->zstd);
    free(encoder);
}

static void add_gzip(struct encoder *encoder, struct slice plain, bool is_last, struct buffer *out)
{
    z_stream *gzip = &encoder->gzip;

    gzip->next_in = (const Bytef *)plain.text;
    gzip->avail_in = (uInt)plain.length;
    do {
        gzip->next_out = (Bytef *)encoder->coded;
        gzip->avail_out = STEP_BYTES;
        deflate(gzip, is_last ? Z_FINISH : Z_NO_FLUSH);
        buffer_add(out, encoder->coded, STEP_BYTES - gzip->avail_out);
    } while (!gzip->avail_out);
}

static void add_zstd(struct encoder *encoder, struct slice plain, bool is_last, struct buffer *out)
{
    ZSTD_inBuffer in = {plain.text, plain.length, 0};
    size_t unflushed;

    do {
        ZSTD_outBuffer coded = {encoder->coded, STEP_BYTES, 0};

        unflushed = ZSTD_compressStream2(encoder->zstd, &coded, &in,
                                         is_last ? ZSTD_e_end : ZSTD_e_continue);
        if (ZSTD_isError(unflushed))
            abort();
        buffer_add(out, encoder->coded, coded.pos);
    } while (in.pos < in.size || (is_last && unflushed));
}

void encoder_add(struct encoder *encoder, struct slice plain, bool is_last, struct buffer *out)
{
    if (encoder->coding == CODING_GZIP)
        add_gzip(encoder, plain, is_last, out);
    else if (encoder->coding == CODING_ZSTD)
        add_zstd(encoder, plain, is_last, out);
    else
        buffer_add(out, plain.text, plain.length);
}
