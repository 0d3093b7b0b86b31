#include "base/input.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/decompress.h"

enum { RAW_BYTES = 64 << 10 };

struct input {
    char *name;
    int fd;
    struct decompressor *decompressor; /* NULL for a plain file */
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

/* Turns raw bytes into at most `capacity` plain ones, perhaps none. */
static size_t decode(struct input *input, unsigned char *data, size_t capacity)
{
    struct decompress_io io = {input->raw + input->raw_start, data,
                               input->raw_end - input->raw_start, capacity};
    const char *fault = decompress(input->decompressor, &io);

    input->raw_start = (size_t)(io.in - input->raw);
    if (fault)
        fail_as_corrupt(input, fault);
    return (size_t)(io.out - data);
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
        count = decode(input, data, capacity);
    while (count == 0 && !input->failed &&
           (input->raw_start < input->raw_end || read_more_raw(input)));
    if (count == 0 && !input->failed && !decompressor_is_between_streams(input->decompressor)) {
        fail_as_corrupt(input, "the file is cut short");
        input->fault.code = ENODATA;
    }
    return count;
}

static void choose_decoder(struct input *input)
{
    static const char zip[DECOMPRESS_MAGIC_BYTES] = {'P', 'K', 3, 4};

    while (input->raw_end < DECOMPRESS_MAGIC_BYTES && read_more_raw(input))
        continue;
    input->decompressor = decompressor_create(input->raw, input->raw_end);
    if (memcmp(input->raw, zip, sizeof zip) == 0)
        fail_as_corrupt(input, "it is a zip archive or a workbook; unpack it, or save it as text");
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
    decompressor_free(input->decompressor);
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
        count = (input->decompressor ? read_compressed : read_plain)(input, data, capacity);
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
