#include "net/listener.h"

#include <unistd.h>

#include "base/listening.h"
#include "tests/unit/unit.h"

static struct listener listener;
static unsigned sockets_after_choice;

/* Runs just before each of the listener's sockets is bound. */
static void expect_port_to_be_taken(UNUSED int fd, int family)
{
    if (!address_port(&listener.address))
        return;
    int rival = socket(family, SOCK_STREAM | SOCK_CLOEXEC, 0);

    assert_int_equal(bind(rival, &listener.address.any, address_length(&listener.address)), -1);
    close(rival);
    sockets_after_choice++;
}

TEST(port_that_the_kernel_chose_is_never_free_for_another_program)
{
    struct error err;

    listener.prepare = expect_port_to_be_taken;
    assert_int_equal(address_parse("127.0.0.1:0", &listener.address, &err), 0);
    assert_int_equal(listener_open(&listener, 2, &err), 0);
    assert_int_equal(sockets_after_choice, 2);
    listener_close(&listener);
    listening_close_kept();
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(port_that_the_kernel_chose_is_never_free_for_another_program),
    };

    return cmocka_run_group_tests(tests, NULL, NULL);
}
