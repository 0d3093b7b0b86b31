#include "lfcctl/old_cache.h"

#include <errno.h>
#include <fcntl.h>
#include <openssl/evp.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/size.h"
#include "http/date.h"
#include "http/response.h"
#include "rules/spelling.h"

enum { MAX_HEAD_BYTES = 64 << 10 };

/* A file while it is being made sense of. */
struct reading {
    struct old_file *file;
    const char *path, *inner;
    uint64_t bytes;
    struct response head;
    struct content content;
};

/* A link is not followed: it could lead an import by root to a file that is nobody's to serve. */
static int open_quietly(const char *path, struct stat *status, struct error *err)
{
    int flags = O_RDONLY | O_CLOEXEC | O_NOFOLLOW | O_NONBLOCK;
    int fd = open(path, flags | O_NOATIME);

    if (fd < 0 && errno == EPERM) /* only the owner may keep the time of access */
        fd = open(path, flags);
    if (fd >= 0 && fstat(fd, status) == 0)
        return fd;
    error_sys(err, errno, "cannot open it");
    if (fd >= 0)
        close(fd);
    return -1;
}

int old_file_read(const struct old_file *file, uint64_t offset, size_t bytes, struct buffer *out,
                  struct error *err)
{
    char block[64 << 10];

    while (bytes) {
        ssize_t got = pread(file->fd, block, MIN(bytes, sizeof block), (off_t)offset);

        if (got <= 0)
            return got ? error_sys(err, errno, "cannot read it")
                       : error_set(err, "it is cut short");
        buffer_add(out, block, (size_t)got);
        offset += (size_t)got;
        bytes -= (size_t)got;
    }
    return 0;
}

static enum old_state damaged(struct error *err, const char *cause)
{
    error_set(err, "%s", cause);
    return OLD_DAMAGED;
}

/* Both caches store paths decoded. */
static void add_encoded(struct buffer *out, struct slice path)
{
    struct buffer escaped = {0};

    for (size_t i = 0; i < path.length; i++)
        if (strchr("%?#", path.text[i]))
            buffer_printf(&escaped, "%%%02x", path.text[i]);
        else
            buffer_add_char(&escaped, path.text[i]);
    spelling_add(out, slice_of(buffer_text(&escaped)), spelling_usual(path));
    buffer_free(&escaped);
}

/* Reads a response's head, and checks the body's size against it. */
static enum old_state read_head(struct reading *reading, struct slice text, struct error *err)
{
    struct slice line;
    const char *status;
    uint64_t number, body_bytes = reading->bytes - reading->file->body_offset;

    if (!slice_take_line(&text, &line) || strncmp(line.text, "HTTP/", strlen("HTTP/")) != 0 ||
        !(status = memchr(line.text, ' ', line.length)) ||
        !number_scan((status++, &status), &number) || number > 999)
        return damaged(err, "its head is not an HTTP response's");
    reading->head.status = (unsigned)number;
    while (slice_take_line(&text, &line) && line.length)
        fields_add_line(&reading->head.fields, line);
    if (reading->head.status != 200 && reading->head.status != 206)
        return OLD_NOT_A_FILE;

    const char *length = fields_get(&reading->head.fields, "Content-Length");
    if (length && (!number_parse(length, &number) || number < body_bytes))
        return damaged(err, "it does not fit its Content-Length");
    if (length && number > body_bytes)
        return OLD_UNFINISHED;
    if (!response_content(&reading->head, body_bytes, &reading->content))
        return damaged(err, "it does not fit its Content-Range");
    return body_bytes ? OLD_SOUND : OLD_NOT_A_FILE;
}

/* lancache: nginx's cache files, one for each slice. Each is named by the MD5 of its key, and holds
 * a header, "\nKEY: ", the key, "\n", the origin's head and the body. */

enum { MD5_DIGITS = 32, NGINX_VERSION = 5 };

struct nginx_header {
    uint64_t version;
    uint8_t times[46];
    uint16_t head_offset, body_offset;
    uint8_t validators[278];
};
_Static_assert(sizeof(struct nginx_header) == 336, "as nginx writes it on 64-bit machines");

static bool lancache_holds(const char *inner)
{
    return strspn(basename(inner), "0123456789abcdef") == MD5_DIGITS;
}

static bool is_md5_of(const char *hex, struct slice text)
{
    unsigned char digest[MD5_DIGITS / 2];
    struct buffer found = {0};

    if (EVP_Digest(text.text, text.length, digest, NULL, EVP_md5(), NULL))
        buffer_add_hex(&found, digest, sizeof digest);
    bool is_equal = strcmp(buffer_text(&found), hex) == 0;
    buffer_free(&found);
    return is_equal;
}

/* A key ends with "bytes=FIRST-LAST", unless its location was not sliced. */
static struct slice without_slice(struct slice key)
{
    const char *equals = memrchr(key.text, '=', key.length), *end = key.text + key.length;
    size_t unit = strlen("bytes");

    if (equals && (size_t)(equals - key.text) > unit && memcmp(equals - unit, "bytes", unit) == 0 &&
        equals + 1 + strspn(equals + 1, "0123456789-") == end)
        key.length = (size_t)(equals - key.text) - unit;
    return key;
}

static enum old_state read_nginx_start(struct reading *reading, const struct buffer *start,
                                       struct error *err)
{
    static const char mark[] = "\nKEY: ";
    size_t key_offset = sizeof(struct nginx_header) + strlen(mark);
    struct nginx_header header;
    struct buffer name = {0};

    if (start->length < key_offset)
        return damaged(err, "it is cut short");
    memcpy(&header, start->data, sizeof header);
    if (header.version != NGINX_VERSION ||
        memcmp(start->data + sizeof header, mark, strlen(mark)) != 0 ||
        header.head_offset <= key_offset || header.body_offset < header.head_offset ||
        header.body_offset > start->length)
        return damaged(err, "it lacks the header of nginx's cache format 5");

    struct slice key = {start->data + key_offset, header.head_offset - key_offset - strlen("\n")};
    if (!is_md5_of(basename(reading->inner), key))
        return damaged(err, "its key does not match its name");
    add_encoded(&name, without_slice(key));
    reading->file->name = buffer_take(&name);
    reading->file->body_offset = header.body_offset;

    struct slice head = {start->data + header.head_offset, header.body_offset - header.head_offset};
    enum old_state state = read_head(reading, head, err);
    return state == OLD_UNFINISHED ? damaged(err, "it is cut short") : state;
}

static enum old_state lancache_read(struct reading *reading, struct error *err)
{
    struct buffer start = {0};
    enum old_state state = OLD_UNREADABLE;

    if (strlen(basename(reading->inner)) != MD5_DIGITS)
        return OLD_UNFINISHED;
    if (old_file_read(reading->file, 0, MIN(reading->bytes, MAX_HEAD_BYTES), &start, err) == 0)
        state = read_nginx_start(reading, &start, err);
    buffer_free(&start);
    return state;
}

/* apt-cacher-ng: plain copies at HOST/PATH, or at NAME/PATH for a Remap-NAME. Beside each is its
 * head, which names the URL that it came from. */

static const char HEAD_ENDING[] = ".head";

static bool apt_cacher_holds(const char *inner)
{
    const char *ending = strrchr(inner, '.');

    return *inner != '_' && strchr(inner, '/') && !(ending && strcmp(ending, HEAD_ENDING) == 0);
}

/* The URL that clients ask for. A file's place lacks the scheme and port, and its source may be
 * where a redirect led. */
static char *apt_cacher_url(const char *inner, const char *source)
{
    const char *separator = source ? strstr(source, "://") : NULL;
    const char *source_host = separator ? separator + strlen("://") : "";
    const char *source_path = strchr(source_host, '/'), *inner_path = strchr(inner, '/');
    size_t host_length = (size_t)(inner_path - inner);
    bool is_own_host = strcspn(source_host, ":/") == host_length &&
                       strncasecmp(source_host, inner, host_length) == 0;
    bool is_remapped = !is_own_host && !memchr(inner, '.', host_length);
    struct buffer url = {0};

    if (source_path && (is_own_host || is_remapped))
        buffer_add(&url, source, (size_t)(source_path - source));
    else if (is_remapped)
        return NULL;
    else
        buffer_printf(&url, "http://%.*s", (int)host_length, inner);
    add_encoded(&url, slice_of(is_remapped ? source_path : inner_path));
    return buffer_take(&url);
}

static enum old_state apt_cacher_read(struct reading *reading, struct error *err)
{
    char *head_path = xasprintf("%s%s", reading->path, HEAD_ENDING);
    struct stat status;
    struct old_file head = {.fd = open_quietly(head_path, &status, err)};
    struct buffer text = {0};
    enum old_state state = OLD_UNREADABLE;

    if (head.fd < 0 && err->code == ENOENT)
        state = damaged(err, "it has no .head");
    else if (head.fd >= 0 &&
             old_file_read(&head, 0, (size_t)MIN(status.st_size, MAX_HEAD_BYTES), &text, err) == 0)
        state = read_head(reading, (struct slice){buffer_text(&text), text.length}, err);
    old_file_close(&head);
    buffer_free(&text);
    free(head_path);
    if (state != OLD_SOUND)
        return state;

    struct fields *fields = &reading->head.fields;
    if (!fields_get(fields, "Content-Length"))
        return OLD_UNFINISHED;
    reading->file->name = apt_cacher_url(reading->inner, fields_get(fields, "X-Original-Source"));
    fields_remove(fields, slice_of("X-Original-Source"));
    return reading->file->name ? OLD_SOUND : damaged(err, "its .head names no source");
}

static const struct old_format {
    const char *name;
    bool (*holds)(const char *inner);
    enum old_state (*read)(struct reading *reading, struct error *err);
} formats[] = {
    {"lancache", lancache_holds, lancache_read},
    {"apt-cacher-ng", apt_cacher_holds, apt_cacher_read},
};

const struct old_format *old_format_find(const char *name)
{
    for (size_t i = 0; i < ARRAY_LENGTH(formats); i++)
        if (strcmp(name, formats[i].name) == 0)
            return &formats[i];
    return NULL;
}

bool old_format_holds(const struct old_format *format, const char *inner)
{
    return format->holds(inner);
}

enum old_state old_file_open(struct old_file *file, const struct old_format *format,
                             const char *path, const char *inner, struct error *err)
{
    struct stat status = {0};
    int64_t date;

    *file = (struct old_file){.fd = open_quietly(path, &status, err)};
    if (file->fd < 0)
        return err->code == ELOOP ? damaged(err, "it is a symbolic link") : OLD_UNREADABLE;
    if (!S_ISREG(status.st_mode))
        return damaged(err, "it is not a plain file");

    struct reading reading = {file, path, inner, .bytes = (uint64_t)status.st_size};
    struct fields *fields = &reading.head.fields;
    enum old_state state = format->read(&reading, err);

    if (!date_parse(fields_get(fields, "Date"), &date))
        fields_set(fields, "Date", date_format(status.st_mtime).text);
    fields_remove(fields, slice_of("Content-Range"));
    fields_write(fields, &file->fields);
    file->span = reading.content.span;
    file->length = reading.content.length;
    response_free(&reading.head);
    return state;
}

void old_file_close(struct old_file *file)
{
    if (file->fd >= 0)
        close(file->fd);
    free(file->name);
    buffer_free(&file->fields);
}
