#include "peer/rpc/secret.h"

#include <errno.h>
#include <iconv.h>
#include <stdbool.h>
#include <stdio.h>
#include <string.h>

enum { MAX_SECRET_BYTES = 4096 };

struct text {
    char bytes[2 * MAX_SECRET_BYTES]; /* UTF-16 can grow by half */
    size_t length;
};

static bool begins_with(const char *text, size_t length, const char *prefix)
{
    return length >= strlen(prefix) && memcmp(text, prefix, strlen(prefix)) == 0;
}

/* Random bytes that only begin like UTF-16 may stay as they are: every node decides alike. */
static void decode_utf16(struct text *text)
{
    if (!begins_with(text->bytes, text->length, "\xff\xfe") &&
        !begins_with(text->bytes, text->length, "\xfe\xff"))
        return;
    iconv_t converter = iconv_open("UTF-8", "UTF-16");
    if ((intptr_t)converter == -1)
        return;
    struct text decoded;
    char *in = text->bytes, *out = decoded.bytes;
    size_t in_left = text->length, out_left = sizeof decoded.bytes;
    if (iconv(converter, &in, &in_left, &out, &out_left) != (size_t)-1) {
        decoded.length = sizeof decoded.bytes - out_left;
        *text = decoded;
    }
    iconv_close(converter);
    explicit_bzero(&decoded, sizeof decoded);
}

/* The length of the invisible character at the start of `text`, or 0. */
static size_t blank_length(const char *text, size_t length)
{
    static const char *const blanks[] = {
        " ", "\t", "\r", "\n", "\x1a", "\xc2\xa0", "\xe2\x80\x8b", "\xef\xbb\xbf",
    };

    for (size_t i = 0; i < ARRAY_LENGTH(blanks); i++)
        if (begins_with(text, length, blanks[i]))
            return strlen(blanks[i]);
    return 0;
}

/* Joins the words with single spaces. */
static void add_words(struct buffer *secret, const struct text *text)
{
    bool after_blank = false;

    for (size_t at = 0; at < text->length;) {
        size_t blank = blank_length(text->bytes + at, text->length - at);

        if (!blank && after_blank && secret->length)
            buffer_add_char(secret, ' ');
        if (!blank)
            buffer_add_char(secret, text->bytes[at]);
        after_blank = blank > 0;
        at += MAX(blank, 1);
    }
}

int peer_secret_read(const char *path, struct buffer *secret, struct error *err)
{
    FILE *file = fopen(path, "re");
    struct text text;
    int rc = 0;

    if (!file && errno == EACCES)
        return error_set(err,
                         "lfcd's user may not read the peer secret %s; for the user lfcache, run "
                         "chgrp lfcache and chmod 640 on it",
                         path);
    if (!file)
        return error_sys(err, errno, "cannot open the peer secret %s", path);
    text.length = fread(text.bytes, 1, MAX_SECRET_BYTES + 1, file);
    if (ferror(file)) {
        rc = error_sys(err, errno, "cannot read the peer secret %s", path);
    } else if (text.length > MAX_SECRET_BYTES) {
        rc = error_set(err, "the peer secret %s is longer than %d bytes", path, MAX_SECRET_BYTES);
    } else {
        decode_utf16(&text);
        add_words(secret, &text);
        if (!secret->length)
            rc = error_set(err, "the peer secret %s is empty; make one with: openssl rand -hex 32",
                           path);
    }
    explicit_bzero(&text, sizeof text);
    fclose(file);
    return rc;
}

void peer_secret_free(struct buffer *secret)
{
    if (secret->data)
        explicit_bzero(secret->data, secret->capacity);
    buffer_free(secret);
}
