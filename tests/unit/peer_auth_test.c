#include <stdio.h>
#include <unistd.h>

#include "base/alloc.h"
#include "peer/directory/messages.h"
#include "peer/rpc/auth.h"
#include "peer/rpc/frame.h"
#include "peer/rpc/secret.h"
#include "unit.h"

static struct peer_auth *sender, *receiver;
static struct peer_link to_receiver;
static struct peer_exchange sent, received;
static struct error err;

static struct peer_signature sign(void)
{
    return peer_sign_request(sender, &to_receiver, 0, "/path", "body", 4, &sent);
}

static enum peer_verdict check(const char *signature)
{
    return peer_check_request(receiver, signature, "/path", &received, &err);
}

static enum peer_verdict check_reply(const char *signature, unsigned status, const char *body)
{
    return peer_check_reply(sender, &to_receiver, &sent, signature, status, body, strlen(body),
                            &err);
}

static void fetch_ticket(void)
{
    assert_int_equal(check(sign().text), PEER_NEEDS_TICKET);
    assert_int_equal(check_reply(peer_sign_reply(receiver, &received, 401, "", 0).text, 401, ""),
                     PEER_NEEDS_TICKET);
}

static void restart_receiver(const char *secret, uint64_t rules)
{
    peer_auth_destroy(receiver);
    receiver = peer_auth_create(secret, strlen(secret), rules);
}

static int meet(UNUSED void **state)
{
    peer_auth_destroy(sender);
    sender = peer_auth_create("secret", 6, 1);
    restart_receiver("secret", 1);
    to_receiver = (struct peer_link){0};
    fetch_ticket();
    return 0;
}

TEST(a_request_counts_once_in_any_order)
{
    struct peer_signature first = sign(), second = sign();

    assert_int_equal(check(second.text), PEER_GENUINE);
    assert_int_equal(check(first.text), PEER_GENUINE);
    assert_int_equal(check(first.text), PEER_REPLAYED);
    for (int i = 0; i < 2 * PEER_WINDOW; i++) {
        assert_int_equal(check(sign().text), PEER_GENUINE);
        assert_int_not_equal(check(second.text), PEER_GENUINE);
    }
}

TEST(a_recording_is_worthless_after_a_restart)
{
    struct peer_signature recorded = sign();

    restart_receiver("secret", 1);
    fetch_ticket();
    assert_int_equal(check(recorded.text), PEER_NEEDS_TICKET);
    assert_int_equal(check(sign().text), PEER_GENUINE);
}

TEST(a_recording_is_worthless_once_its_ticket_is_forgotten)
{
    struct peer_signature recorded = sign();

    assert_int_equal(check(recorded.text), PEER_GENUINE);
    for (int i = 0; i < PEER_TICKETS; i++) {
        to_receiver = (struct peer_link){0};
        fetch_ticket();
    }
    assert_int_equal(check(sign().text), PEER_GENUINE);
    assert_int_equal(check(recorded.text), PEER_NEEDS_TICKET);
}

TEST(any_change_to_a_request_shows)
{
    struct peer_signature signature = sign();

    for (size_t i = 0; signature.text[i]; i++) {
        struct peer_signature altered = signature;

        altered.text[i] = altered.text[i] == 'A' ? 'B' : 'A';
        assert_int_equal(check(altered.text), PEER_FORGED);
    }
    assert_int_equal(check(NULL), PEER_FORGED);
    assert_int_equal(peer_check_request(receiver, signature.text, "/other", &received, &err),
                     PEER_FORGED);
    assert_int_equal(check(signature.text), PEER_GENUINE);
    assert_true(peer_check_body(receiver, &received, "body", 4));
    assert_false(peer_check_body(receiver, &received, "bodz", 4));
}

TEST(a_reply_and_its_stream_belong_to_one_request)
{
    uint8_t ours[PEER_MAC_BYTES], theirs[PEER_MAC_BYTES];

    check(sign().text);
    struct peer_signature reply = peer_sign_reply(receiver, &received, 200, "yes", 3);
    peer_stream_key(receiver, &received, theirs);
    assert_int_equal(check_reply(reply.text, 200, "yes"), PEER_GENUINE);
    assert_int_equal(check_reply(reply.text, 404, "yes"), PEER_FORGED);
    assert_int_equal(check_reply(reply.text, 200, "no"), PEER_FORGED);
    peer_stream_key(sender, &sent, ours);
    assert_memory_equal(ours, theirs, sizeof ours);
    sign();
    assert_int_equal(check_reply(reply.text, 200, "yes"), PEER_FORGED);
    peer_stream_key(sender, &sent, ours);
    assert_memory_not_equal(ours, theirs, sizeof ours);
}

TEST(a_frame_counts_only_unaltered_and_in_its_place)
{
    struct framer writer, reader;
    uint8_t first[FRAME_OVERHEAD_BYTES + 4] = {0}, second[sizeof first] = {0};
    struct frame frame;

    check(sign().text);
    framer_init(&writer, receiver, &received);
    framer_init(&reader, sender, &sent);
    frame_seal(&writer, first, FRAME_DATA, 4);
    frame_seal(&writer, second, FRAME_DATA, 4);
    assert_int_equal(frame_open(&reader, second, sizeof second, &frame), FRAME_IS_FORGED);
    for (size_t i = 0; i < sizeof first; i++) {
        assert_int_equal(frame_open(&reader, first, i, &frame), FRAME_IS_SHORT);
        first[i] ^= 1;
        assert_int_not_equal(frame_open(&reader, first, sizeof first, &frame), FRAME_IS_GENUINE);
        first[i] ^= 1;
    }
    assert_int_equal(frame_open(&reader, first, sizeof first, &frame), FRAME_IS_GENUINE);
    assert_int_equal(frame_open(&reader, second, sizeof second, &frame), FRAME_IS_GENUINE);
    assert_int_equal(frame.bytes, 4);
    framer_free(&writer);
    framer_free(&reader);
}

TEST(another_secret_is_named)
{
    restart_receiver("other", 1);
    assert_int_equal(check(sign().text), PEER_FORGED);
    assert_contains(err.text, "peer-secret-file");
}

/* The secret in a file of these bytes, or the error. */
static const char *secret_of(const char *bytes, size_t count)
{
    char path[] = "/tmp/lfcache-secret-XXXXXX";
    int fd = mkstemp(path);
    struct buffer secret = {0};

    assert_int_equal(write(fd, bytes, count), count);
    if (peer_secret_read(path, &secret, &err) == 0)
        error_set(&err, "%s", secret.data);
    peer_secret_free(&secret);
    close(fd);
    unlink(path);
    return err.text;
}

#define SECRET_OF(literal) secret_of(literal, sizeof(literal) - 1)

TEST(a_secret_is_the_same_however_it_was_saved)
{
    static const char huge[5000];

    assert_string_equal(SECRET_OF("x y"), "x y");
    assert_string_equal(SECRET_OF("\xef\xbb\xbf x y\r\n\r\n"), "x y");
    assert_string_equal(SECRET_OF("\xff\xfex\0 \0y\0\r\0\n\0"), "x y");
    assert_contains(SECRET_OF(" \n"), "is empty");
    assert_contains(secret_of(huge, sizeof huge), "longer than");
}

TEST(a_message_is_read_whole_or_not_at_all)
{
    struct directory_request request = {.member.name = "east", .progress.epoch = UINT64_MAX};
    struct buffer bytes = {0};

    assert_int_equal(address_parse("[2001:db8::1]:4000", &request.member.node.address, &err), 0);
    wire_request(&(struct wire){.out = &bytes}, &request);
    for (size_t length = 0; length <= bytes.length + 1; length++) {
        struct wire wire = wire_reader(bytes.data, length);
        struct directory_request copy = {0};

        wire_request(&wire, &copy);
        assert_int_equal(wire_ended(&wire), length == bytes.length);
        if (wire_ended(&wire))
            assert_memory_equal(&copy.member, &request.member, sizeof copy.member);
        directory_request_free(&copy);
    }
    buffer_free(&bytes);
}

#define CASE(name) cmocka_unit_test_setup(name, meet)

int main(void)
{
    const struct CMUnitTest tests[] = {
        CASE(a_request_counts_once_in_any_order),
        CASE(a_recording_is_worthless_after_a_restart),
        CASE(a_recording_is_worthless_once_its_ticket_is_forgotten),
        CASE(any_change_to_a_request_shows),
        CASE(a_reply_and_its_stream_belong_to_one_request),
        CASE(a_frame_counts_only_unaltered_and_in_its_place),
        CASE(another_secret_is_named),
        CASE(a_secret_is_the_same_however_it_was_saved),
        CASE(a_message_is_read_whole_or_not_at_all),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
