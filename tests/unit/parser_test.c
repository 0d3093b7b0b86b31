#include "http/parser.h"

#include "http/range.h"
#include "unit.h"

#define SLICE(literal) ((struct slice){literal, sizeof(literal) - 1})
#define GET "GET / HTTP/1.1\r\n"

static void assert_slice(struct slice slice, const char *text)
{
    assert_int_equal(slice.length, strlen(text));
    assert_memory_equal(slice.text, text, slice.length);
}

/* The result must be the same whether it comes at once or byte by byte. */
static unsigned parse_head(struct slice input, struct head *head, struct error *err)
{
    struct head_parser parser = {0};
    unsigned piecewise = PARSE_MORE;

    for (size_t length = 0; length <= input.length && piecewise == PARSE_MORE; length++)
        piecewise = head_parse(&parser, (struct slice){input.text, length}, head, err);
    assert_int_equal(head_parse(&(struct head_parser){0}, input, head, err), piecewise);
    return piecewise;
}

static unsigned parse_body_in_steps(struct slice *input, size_t step, struct buffer *body,
                                    struct error *err)
{
    struct body_parser parser = body_parser_for(LENGTH_UNKNOWN);
    unsigned result = PARSE_MORE;

    buffer_truncate(body, 0);
    while (result == PARSE_MORE && input->length) {
        struct slice piece = {input->text, MIN(step, input->length)}, content;

        result = body_parse(&parser, &piece, &content, err);
        buffer_add(body, content.text, content.length);
        *input = (struct slice){piece.text, input->length - (size_t)(piece.text - input->text)};
    }
    return result;
}

static unsigned parse_chunks(struct slice *input, struct buffer *body, struct error *err)
{
    struct slice again = *input;
    unsigned piecewise = parse_body_in_steps(&again, 1, body, err);

    assert_int_equal(parse_body_in_steps(input, SIZE_MAX, body, err), piecewise);
    assert_int_equal(input->length, again.length);
    return piecewise;
}

TEST(head_ends_at_its_empty_line)
{
    struct slice input = SLICE("\r\n\nPUT /a?b HTTP/1.0\nA: \t x y \t\r\nB:\r\n\r\nbody");
    struct slice name, value;
    struct error err;
    struct head head;

    assert_int_equal(parse_head(input, &head, &err), PARSE_DONE);
    assert_int_equal(head.bytes, input.length - strlen("body"));
    assert_slice(head.method, "PUT");
    assert_slice(head.target, "/a?b");
    assert_true(head.is_http_1_0);
    assert_true(head_take_field(&head.field_lines, &name, &value));
    assert_slice(name, "A");
    assert_slice(value, "x y");
    assert_true(head_take_field(&head.field_lines, &name, &value));
    assert_slice(value, "");
    assert_false(head_take_field(&head.field_lines, &name, &value));
}

TEST(malformed_heads_are_refused_with_their_cause)
{
    const struct {
        struct slice input;
        unsigned status;
        const char *cause;
    } cases[] = {
        {SLICE("\x16\x03\x01"), 400, "method"},
        {SLICE("G(T / HTTP/1.1\r\n"), 400, "method"},
        {SLICE("GET /\r\n"), 400, "request line"},
        {SLICE("GET  / HTTP/1.1\r\n"), 400, "target"},
        {SLICE("GET /a\tb HTTP/1.1\r\n"), 400, "target"},
        {SLICE("GET /a\0 HTTP/1.1\r\n"), 400, "target"},
        {SLICE("GET / HTTP/1.1\r\r\n"), 400, "version"},
        {SLICE("GET / http/1.1\r\n"), 400, "version"},
        {SLICE("GET / HTTP/1.10\r\n"), 400, "version"},
        {SLICE("PRI * HTTP/2.0\r\n"), 505, "HTTP/1"},
        {SLICE(GET "A: b\r\n c\r\n"), 400, "folded"},
        {SLICE(GET " A: b\r\n"), 400, "folded"},
        {SLICE(GET "A : b\r\n"), 400, "name"},
        {SLICE(GET ": b\r\n"), 400, "name"},
        {SLICE(GET "Ab\r\n"), 400, "name"},
        {SLICE(GET "A: b\rC: d\r\n"), 400, "line break"},
        {SLICE(GET "A: b\0\r\n"), 400, "NUL"},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct error err;
        struct head head;

        assert_int_equal(parse_head(cases[i].input, &head, &err), cases[i].status);
        assert_contains(err.text, cases[i].cause);
    }
}

/* Parses the start, so many repeats of a text, and the end. */
static unsigned parse_long(const char *start, const char *repeated, size_t count, const char *end)
{
    struct buffer text = {0}, body = {0};
    struct error err;
    struct head head;

    buffer_add_text(&text, start);
    while (count--)
        buffer_add_text(&text, repeated);
    buffer_add_text(&text, end);

    struct slice input = {text.data, text.length};
    unsigned result =
        *start == '0' ? parse_chunks(&input, &body, &err) : parse_head(input, &head, &err);

    buffer_free(&text);
    buffer_free(&body);
    return result;
}

TEST(limits_are_exact)
{
    const size_t room = KiB(MAX_HEAD_KIB) - strlen(GET "A:\r\n\r\n");

    for (size_t over = 0; over < 2; over++) {
        assert_int_equal(parse_long("GET ", "/", KiB(MAX_TARGET_KIB) + over, " HTTP/1.1\r\n\r\n"),
                         over ? 414 : PARSE_DONE);
        assert_int_equal(parse_long(GET "A:", "x", room + over, "\r\n\r\n"),
                         over ? 431 : PARSE_DONE);
        assert_int_equal(parse_long(GET, "A:\r\n", MAX_HEAD_FIELDS + over, "\r\n"),
                         over ? 431 : PARSE_DONE);
        assert_int_equal(parse_long("0;", "x", KiB(MAX_CHUNK_LINE_KIB) - 4 + over, "\r\n\r\n"),
                         over ? 400 : PARSE_DONE);
        assert_int_equal(parse_long("0\r\nA:", "x", KiB(MAX_HEAD_KIB) - 6 + over, "\r\n\r\n"),
                         over ? 431 : PARSE_DONE);
    }
    assert_int_equal(parse_long("GET ", "/", KiB(MAX_HEAD_KIB), ""), 414);
    assert_int_equal(parse_long("\n", "\n", KiB(MAX_HEAD_KIB), ""), 431);
}

TEST(chunks_end_after_their_trailers)
{
    struct slice input =
        SLICE("2;a=\"b c\"\r\nte\r\n00A \t;x\r\nxt\r\n0\r\n\r\nz\r\n0\r\nA: b\r\n\r\nGET");
    struct buffer body = {0};
    struct error err;

    assert_int_equal(parse_chunks(&input, &body, &err), PARSE_DONE);
    assert_string_equal(body.data, "text\r\n0\r\n\r\nz");
    assert_slice(input, "GET");
    buffer_free(&body);
}

TEST(malformed_chunks_are_refused)
{
    static const char *const cases[] = {
        "\r\n",           ";a\r\n",       " 1\r\n",      "+1\r\n",
        "0x1\r\n",        "1 1\r\n",      "1\n",         "1;a\nb\r\n",
        "1\rx",           "1\r\nxy\r\n",  "1\r\nx\n",    "0\r\n\n",
        "0\r\n A: b\r\n", "0\r\nA b\r\n", "0\r\nA: b\n", "8000000000000000\r\n",
    };
    struct buffer body = {0};

    for (size_t i = 0; i < ARRAY_LENGTH(cases); i++) {
        struct slice input = slice_of(cases[i]);
        struct error err;

        assert_int_equal(parse_chunks(&input, &body, &err), 400);
    }
    buffer_free(&body);
}

TEST(counted_body_leaves_the_next_request)
{
    struct body_parser parser = body_parser_for(4);
    struct slice input = SLICE("textGET"), content;
    struct error err;

    assert_int_equal(body_parse(&parser, &input, &content, &err), PARSE_DONE);
    assert_slice(content, "text");
    assert_slice(input, "GET");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(head_ends_at_its_empty_line),
        cmocka_unit_test(malformed_heads_are_refused_with_their_cause),
        cmocka_unit_test(limits_are_exact),
        cmocka_unit_test(chunks_end_after_their_trailers),
        cmocka_unit_test(malformed_chunks_are_refused),
        cmocka_unit_test(counted_body_leaves_the_next_request),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
