/* A connection under TLS, with OpenSSL's own client at the other end. */
#include <malloc.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <sys/mman.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/alloc.h"
#include "net/connection.h"
#include "tests/unit/unit.h"

static size_t openssl_bytes;

static void *counted_realloc(void *memory, size_t bytes, UNUSED const char *file, UNUSED int line)
{
    openssl_bytes -= malloc_usable_size(memory);
    memory = realloc(memory, bytes);
    openssl_bytes += malloc_usable_size(memory);
    return memory;
}

static void *counted_malloc(size_t bytes, const char *file, int line)
{
    return counted_realloc(NULL, bytes, file, line);
}

static void counted_free(void *memory, UNUSED const char *file, UNUSED int line)
{
    openssl_bytes -= malloc_usable_size(memory);
    free(memory);
}

static struct tls_server *server_with_certificate(void)
{
    struct tls_server *server = tls_server_create();
    EVP_PKEY *key = EVP_EC_gen("P-256");
    X509 *certificate = X509_new();
    FILE *file = fdopen(memfd_create("pem", 0), "w");
    char *path = xasprintf("/proc/self/fd/%d", fileno(file));

    X509_gmtime_adj(X509_getm_notBefore(certificate), 0);
    X509_gmtime_adj(X509_getm_notAfter(certificate), 60);
    X509_set_pubkey(certificate, key);
    X509_sign(certificate, key, EVP_sha256());
    PEM_write_X509(file, certificate);
    PEM_write_PrivateKey(file, key, NULL, NULL, 0, NULL, NULL);
    fflush(file);
    assert_int_equal(tls_server_load(server, &path, NULL, 1, &(struct error){0}), 0);
    fclose(file);
    free(path);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return server;
}

static void exchange(SSL *client, struct connection *connection, size_t bytes)
{
    char *reply = xmalloc(bytes), *copy = xcalloc(bytes, 1), request;
    size_t sent = 0, received = 0, got;

    for (size_t i = 0; i < bytes; i++)
        reply[i] = (char)(i % 251);
    while (SSL_write(client, "?", 1) != 1)
        assert_int_equal(connection_read(connection, &request, 1), -1); /* the handshake */
    assert_int_equal(connection_read(connection, &request, 1), 1);
    while (received < bytes) {
        struct iovec rest = {reply + sent, bytes - sent};
        ssize_t taken = connection_write(connection, &rest, 1, false);

        sent += (size_t)MAX(taken, 0);
        connection_flush(connection, sent == bytes);
        if (SSL_read_ex(client, copy + received, bytes - received, &got))
            received += got;
    }
    assert_memory_equal(copy, reply, bytes);
    free(reply);
    free(copy);
}

TEST(idle_connection_holds_no_more_after_a_large_reply_than_after_a_small_one)
{
    struct tls_server *server = server_with_certificate();
    SSL_CTX *context = SSL_CTX_new(TLS_client_method());
    SSL *client = SSL_new(context);
    int ends[2];

    assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, ends), 0);
    struct connection connection = {.fd = ends[0], .tls = tls_accept(server, ends[0])};
    SSL_set_fd(client, ends[1]);
    SSL_set_connect_state(client);
    exchange(client, &connection, 100);

    size_t after_small = openssl_bytes;
    for (int round = 0; round < 2; round++) {
        exchange(client, &connection, MiB(1));
        assert_in_range(openssl_bytes, 0, after_small + KiB(20));
    }
    connection_close(&connection);
    close(ends[1]);
    SSL_free(client);
    SSL_CTX_free(context);
    tls_server_destroy(server);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(idle_connection_holds_no_more_after_a_large_reply_than_after_a_small_one),
    };

    CRYPTO_set_mem_functions(counted_malloc, counted_realloc, counted_free);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
