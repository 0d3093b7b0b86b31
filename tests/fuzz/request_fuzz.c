/* A stream of requests means the same however it is cut up, and no field that is passed on holds a
 * line break. The first byte sets the size of the pieces. */
#include <assert.h>
#include <string.h>

#include "http/request.h"

static unsigned read_head(struct slice *input, size_t step, struct request *request)
{
    struct head_parser parser = {0};
    unsigned result = PARSE_MORE;
    struct error err;
    struct head head;

    for (size_t length = 0; result == PARSE_MORE && length < input->length;) {
        length = MIN(length + step, input->length);
        result = head_parse(&parser, (struct slice){input->text, length}, &head, &err);
    }
    if (result != PARSE_DONE)
        return result;
    assert(head.bytes <= input->length);
    *input = (struct slice){input->text + head.bytes, input->length - head.bytes};
    result = request_read(request, &head, &err);
    for (struct field field = {0}; fields_next(&request->fields, &field);)
        assert(slice_is_token(slice_of(field.name)) && !strpbrk(field.value, "\r\n"));
    return result ? result : PARSE_DONE;
}

static unsigned read_body(struct slice *input, size_t step, uint64_t bytes, struct buffer *meaning)
{
    struct body_parser parser = body_parser_for(bytes);
    unsigned result;
    struct error err;

    do {
        struct slice piece = {input->text, MIN(step, input->length)}, content;

        result = body_parse(&parser, &piece, &content, &err);
        buffer_add(meaning, content.text, content.length);
        *input = (struct slice){piece.text, input->length - (size_t)(piece.text - input->text)};
    } while (result == PARSE_MORE && input->length);
    return result;
}

static struct buffer meaning_of(struct slice input, size_t step)
{
    struct buffer meaning = {0};
    unsigned result = PARSE_DONE;

    while (result == PARSE_DONE) {
        struct request request = {0};

        result = read_head(&input, step, &request);
        if (result == PARSE_DONE) {
            buffer_printf(&meaning, "%s %s\n", request.method, request.url.text);
            fields_write(&request.fields, &meaning);
            result = read_body(&input, step, request.body_bytes, &meaning);
        }
        buffer_add_number(&meaning, result);
        request_free(&request);
    }
    return meaning;
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    if (!bytes)
        return 0;

    struct slice input = {data + 1, bytes - 1};
    struct buffer whole = meaning_of(input, bytes), cut = meaning_of(input, 1 + (*data & 31));

    assert(whole.length == cut.length && memcmp(whole.data, cut.data, whole.length) == 0);
    buffer_free(&whole);
    buffer_free(&cut);
    return 0;
}
