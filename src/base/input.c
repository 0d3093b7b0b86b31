#include "base/input.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>
#include <zlib.h>
#include <zstd.h>

#include "base/alloc.h"

enum { RAW_BYTES = 64 << 10, MAGIC_BYTES = 4, GZIP_WINDOW = MAX_WBITS + 16 };

struct input {
    char *name;
    int fd;
    /* Turns raw bytes into at most `capacity` plain ones, perhaps none. NULL for a plain file. */
    size_t (*decode)(struct input *input, void *data, size_t capacity);
    z_stream gzip;
    ZSTD_DStream *zstd;
    bool inside_frame; /* the stream must not end here */
    bool failed;
    struct error fault;
    size_t raw_start, raw_end;
    unsigned char raw[RAW_BYTES];
};

static void fail_as_corrupt(struct input *input, const char *cause)
{
    error_set(&input->fault, "cannot decompress %s: %s", input->name, cause);
    input->failed = true;
}

static size_t decode_gzip(struct input *input, void *data, size_t capacity)
{
    z_stream *gzip = &input->gzip;

    /* Archivers pad the last member with zeros. */
    while (!input->inside_frame && input->raw_start < input->raw_end &&
           !input->raw[input->raw_start])
        input->raw_start++;
    if (!input->inside_frame && input->raw_start == input->raw_end)
        return 0;
    gzip->next_in = input->raw + input->raw_start;
    gzip->avail_in = (uInt)(input->raw_end - input->raw_start);
    gzip->next_out = data;
    gzip->avail_out = (uInt)MIN(capacity, UINT_MAX);

    int status = inflate(gzip, Z_NO_FLUSH);
    input->raw_start = input->raw_end - gzip->avail_in;
    input->inside_frame = status != Z_STREAM_END;
    if (status == Z_STREAM_END)
        inflateReset(gzip);
    else if (status != Z_OK && status != Z_BUF_ERROR)
        fail_as_corrupt(input, gzip->msg ? gzip->msg : zError(status));
    return (size_t)(gzip->next_out - (Bytef *)data);
}

static size_t decode_zstd(struct input *input, void *data, size_t capacity)
{
    ZSTD_inBuffer in = {input->raw, input->raw_end, input->raw_start};
    ZSTD_outBuffer out = {data, capacity, 0};

    if (!input->inside_frame && in.pos == in.size)
        return 0;

    size_t status = ZSTD_decompressStream(input->zstd, &out, &in);
    input->raw_start = in.pos;
    input->inside_frame = status != 0;
    if (ZSTD_isError(status))
        fail_as_corrupt(input, ZSTD_getErrorName(status));
    return out.pos;
}

/* Returns 0 both at the end and on failure. */
static size_t read_file(struct input *input, void *data, size_t capacity)
{
    ssize_t count = TEMP_FAILURE_RETRY(read(input->fd, data, capacity));

    if (count >= 0)
        return (size_t)count;
    error_sys(&input->fault, errno, "cannot read %s", input->name);
    input->failed = true;
    return 0;
}

static bool read_more_raw(struct input *input)
{
    if (input->raw_start == input->raw_end)
        input->raw_start = input->raw_end = 0;

    size_t count = read_file(input, input->raw + input->raw_end, RAW_BYTES - input->raw_end);
    input->raw_end += count;
    return count > 0;
}

static size_t read_plain(struct input *input, void *data, size_t capacity)
{
    size_t count = MIN(capacity, input->raw_end - input->raw_start);

    if (count == 0)
        return read_file(input, data, capacity);
    memcpy(data, input->raw + input->raw_start, count);
    input->raw_start += count;
    return count;
}

static size_t read_compressed(struct input *input, void *data, size_t capacity)
{
    size_t count;

    do
        count = input->decode(input, data, capacity);
    while (count == 0 && !input->failed &&
           (input->raw_start < input->raw_end || read_more_raw(input)));
    if (count == 0 && !input->failed && input->inside_frame) {
        fail_as_corrupt(input, "the file is cut short");
        input->fault.code = ENODATA;
    }
    return count;
}

static bool starts_with(const struct input *input, const char *magic)
{
    return input->raw_end >= strlen(magic) && memcmp(input->raw, magic, strlen(magic)) == 0;
}

static void choose_decoder(struct input *input)
{
    while (input->raw_end < MAGIC_BYTES && read_more_raw(input))
        continue;
    if (starts_with(input, "\x1f\x8b")) {
        input->decode = decode_gzip;
        if (inflateInit2(&input->gzip, GZIP_WINDOW) != Z_OK)
            fail_as_corrupt(input, "out of memory");
    } else if (starts_with(input, "\x28\xb5\x2f\xfd") || starts_with(input, "\x50\x2a\x4d\x18")) {
        input->decode = decode_zstd; /* pzstd begins with a skippable frame */
        input->zstd = ZSTD_createDStream();
        if (!input->zstd)
            fail_as_corrupt(input, "out of memory");
    } else if (starts_with(input, "\xfd\x37\x7a\x58") || starts_with(input, "BZh9") ||
               starts_with(input, "PK\x03\x04")) {
        fail_as_corrupt(input, "only gzip and zstd are read; unpack it, or save it as text");
    }
}

struct input *input_open(const char *path, struct error *err)
{
    bool standard = strcmp(path, "-") == 0;
    int fd = standard ? fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0) : open(path, O_RDONLY | O_CLOEXEC);

    if (fd < 0) {
        error_sys(err, errno, "cannot open %s", path);
        return NULL;
    }

    struct input *input = xcalloc(1, sizeof *input);
    input->name = xstrdup(standard ? "standard input" : path);
    input->fd = fd;
    choose_decoder(input);
    if (input_check(input, err) < 0) {
        input_close(input);
        return NULL;
    }
    return input;
}

void input_close(struct input *input)
{
    if (!input)
        return;
    if (input->decode == decode_gzip)
        inflateEnd(&input->gzip);
    ZSTD_freeDStream(input->zstd);
    close(input->fd);
    free(input->name);
    free(input);
}

const char *input_name(const struct input *input)
{
    return input->name;
}

int input_fd(const struct input *input)
{
    return input->fd;
}

ssize_t input_read(struct input *input, void *data, size_t capacity, struct error *err)
{
    size_t count = 0;

    if (!input->failed && capacity > 0)
        count = (input->decode ? read_compressed : read_plain)(input, data, capacity);
    return count > 0 ? (ssize_t)count : input_check(input, err);
}

static ssize_t read_for_stream(void *input, char *data, size_t capacity)
{
    struct error kept_by_input;
    ssize_t count = input_read(input, data, capacity, &kept_by_input);

    if (count < 0)
        errno = EIO;
    return count;
}

FILE *input_stream(struct input *input)
{
    FILE *stream = fopencookie(input, "r", (cookie_io_functions_t){.read = read_for_stream});

    if (!stream)
        abort(); /* for want of memory, like xmalloc() */
    return stream;
}

int input_check(const struct input *input, struct error *err)
{
    if (!input->failed)
        return 0;
    *err = input->fault;
    return -1;
}
