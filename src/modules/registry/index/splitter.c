#include "modules/registry/index/splitter.h"

#include <string.h>

#include "http/fields.h"

static void emit(struct splitter *splitter, const char *data, size_t bytes)
{
    if (splitter->out)
        buffer_add(splitter->out, data, bytes);
}

void splitter_copy(struct splitter *splitter, const char *at)
{
    size_t bytes = (size_t)(at - splitter->copied);

    if (splitter->is_in_record)
        buffer_add(&splitter->record, splitter->copied, bytes);
    else
        emit(splitter, splitter->copied, bytes);
    splitter->offset += bytes;
    splitter->copied = at;
}

void splitter_open(struct splitter *splitter, const char *at)
{
    splitter_copy(splitter, at);
    splitter->is_in_record = true;
}

void splitter_cancel(struct splitter *splitter)
{
    emit(splitter, splitter->record.data, splitter->record.length);
    buffer_truncate(&splitter->record, 0);
    splitter->is_in_record = false;
}

static int check_record(const struct splitter *splitter, struct error *err)
{
    if (splitter->record.length > MAX_RECORD_BYTES)
        return error_set(err, "an entry is larger than %d KiB", MAX_RECORD_BYTES >> 10);
    return 0;
}

int splitter_close(struct splitter *splitter, const char *at, struct error *err)
{
    splitter_copy(splitter, at);
    if (check_record(splitter, err) < 0 || splitter->edit(splitter, &splitter->record, err) < 0)
        return -1;
    splitter_cancel(splitter);
    return 0;
}

bool splitter_select(struct splitter *splitter, const char *text, size_t length)
{
    const char *const *selector = splitter->selectors;

    while (*selector && !slice_is((struct slice){text, length}, *selector))
        selector++;
    splitter->selector = *selector;
    return splitter->selector;
}

int splitter_feed(struct splitter *splitter, const void *data, size_t bytes, struct error *err)
{
    const char *start = bytes ? data : "";

    splitter->copied = start;
    if (splitter->syntax->scan(splitter, start, start + bytes, err) < 0)
        return -1;
    splitter_copy(splitter, start + bytes);
    return check_record(splitter, err);
}

int splitter_finish(struct splitter *splitter, struct error *err)
{
    splitter->copied = "";
    return splitter->syntax->finish(splitter, err);
}

void splitter_free(struct splitter *splitter)
{
    for (size_t i = 0; i < ARRAY_LENGTH(splitter->names); i++)
        buffer_free(&splitter->names[i]);
    buffer_free(&splitter->record);
}

static int scan_lines(struct splitter *splitter, const char *at, const char *end, struct error *err)
{
    for (; at < end; at++) {
        splitter_open(splitter, at);
        at = memchr(at, '\n', (size_t)(end - at));
        if (!at)
            break;
        if (splitter_close(splitter, at, err) < 0)
            return -1;
    }
    return 0;
}

static int finish_lines(struct splitter *splitter, struct error *err)
{
    return splitter->is_in_record ? splitter_close(splitter, splitter->copied, err) : 0;
}

const struct syntax line_syntax = {scan_lines, finish_lines};
