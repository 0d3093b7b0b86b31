/* Takes the input for the fields of both a request and its response. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "http/digest.h"
#include "http/freshness.h"
#include "http/validator.h"
#include "http/vary.h"

static void check_ranges(const char *value, uint64_t length)
{
    static struct span spans[MAX_RANGES];
    struct ranges ranges;
    uint64_t total = 0;

    if (ranges_parse(value, &ranges)) {
        for (size_t i = 0, count = ranges_resolve(&ranges, length, spans); i < count; i++) {
            assert(spans[i].start < spans[i].end && spans[i].end <= length);
            total += spans[i].end - spans[i].start;
        }
        assert(total <= length);
    }
    free(ranges.items);
}

static void check_stored_form(const struct response *response)
{
    struct buffer stored = {0};
    struct response decoded;

    response_encode(response, &stored);
    bool is_decoded = response_decode(stored.data, stored.length, &decoded);
    assert(is_decoded && decoded.fields.text.length == response->fields.text.length);
    response_update(&decoded, response);
    response_free(&decoded);
    buffer_free(&stored);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    struct response response = {.status = 206, .requested_at = 1e9, .received_at = 1e9};
    struct fields *fields = &response.fields, personal = {0};
    struct content content;

    for (const char *end; (end = memchr(data, '\n', bytes)); data = end + 1) {
        fields_add_line(fields, (struct slice){data, (size_t)(end - data)});
        bytes -= (size_t)(end + 1 - data);
    }
    for (struct field field = {0}; fields_next(fields, &field);)
        assert(slice_is_token(slice_of(field.name)) && !strpbrk(field.value, "\r\n"));

    check_ranges(fields_get(fields, "Range"), 1000);
    if (response_content(&response, LENGTH_UNKNOWN, &content))
        assert(content.span.start < content.span.end && content.span.end <= content.length);
    struct freshness freshness = freshness_of(&response, 1e9);
    assert(freshness.age >= 0 && freshness.lifetime >= 0);
    freshness_refusal(&response);
    digest_claimed(&response, buffer_text(&fields->text), (unsigned char[DIGEST_BYTES]){0});
    validator_evaluate(fields, fields);
    validator_allows_range(fields, fields);

    char *variant = vary_variant(fields, fields);
    assert(vary_matches(variant, fields));
    free(variant);

    fields_remove_hop_by_hop(fields);
    response_take_personal(&response, &personal);
    assert(!fields_get(fields, "Set-Cookie") && !fields_get(fields, "Connection"));
    check_stored_form(&response);
    fields_free(&personal);
    response_free(&response);
    return 0;
}
