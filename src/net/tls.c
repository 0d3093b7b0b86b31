#include "net/tls.h"

#include <errno.h>
#include <openssl/buffer.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <pthread.h>
#include <sys/socket.h>

#include "base/alloc.h"

/* Records are sent in batches of this much, which saves system calls and still fits the cache. */
enum { BATCH_BYTES = 128 * 1024, IDLE_OUTPUT_BYTES = 16 * 1024, SESSION_SECONDS = 24 * 3600 };

struct certificate {
    X509 *leaf;
    STACK_OF(X509) * chain;
    EVP_PKEY *key;
};

struct certificates {
    struct certificate *items;
    size_t count;
};

/* There is one context for good, so that tickets outlast a change of certificates. */
struct tls_server {
    SSL_CTX *context;
    pthread_rwlock_t lock; /* guards `certificates` */
    struct certificates certificates;
};

struct tls_session {
    SSL *ssl;
    int fd;
    BIO *output; /* in memory */
    size_t output_sent;
    bool has_failed;
};

/* Certificates */

static void certificates_free(struct certificates *certificates)
{
    for (size_t i = 0; i < certificates->count; i++) {
        X509_free(certificates->items[i].leaf);
        sk_X509_pop_free(certificates->items[i].chain, X509_free);
        EVP_PKEY_free(certificates->items[i].key);
    }
    free(certificates->items);
}

static BIO *open_pem(const char *key, const char *path, struct error *err)
{
    BIO *file = BIO_new_file(path, "r");

    if (!file)
        error_sys(err, errno, "cannot read %s %s", key, path);
    if (!file && err->code == EACCES)
        error_advise(err, "let lfcd's user or group read it");
    return file;
}

static int read_chain(struct certificate *certificate, const char *path, struct error *err)
{
    BIO *file = open_pem("tls-cert", path, err);
    X509 *next;

    if (!file)
        return -1;
    certificate->leaf = PEM_read_bio_X509(file, NULL, NULL, NULL);
    certificate->chain = sk_X509_new_null();
    while ((next = PEM_read_bio_X509(file, NULL, NULL, NULL)))
        sk_X509_push(certificate->chain, next);
    BIO_free(file);
    if (certificate->leaf && ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE)
        return 0;
    return error_set(err,
                     "tls-cert %s is not a chain of certificates in PEM form; name the file that "
                     "has \"BEGIN CERTIFICATE\" in it",
                     path);
}

static int read_key(struct certificate *certificate, const char *path, struct error *err)
{
    static char no_passphrase[] = "";
    BIO *file = open_pem("tls-key", path, err);

    if (!file)
        return -1;
    certificate->key = PEM_read_bio_PrivateKey(file, NULL, NULL, no_passphrase);
    BIO_free(file);
    if (!certificate->key)
        return error_set(err,
                         "%s holds no private key in PEM form without a passphrase; name the key's "
                         "file in tls-key, and remove a passphrase with \"openssl pkey\"",
                         path);
    if (!X509_check_private_key(certificate->leaf, certificate->key))
        return error_set(err,
                         "the key in %s does not belong to its certificate; list tls-key in the "
                         "order of tls-cert, and put the site's certificate first in its file",
                         path);
    return 0;
}

static bool use(SSL *ssl, const struct certificate *certificate)
{
    return SSL_use_cert_and_key(ssl, certificate->leaf, certificate->key, certificate->chain, 0);
}

/* OpenSSL has demands of its own, such as the length of a key. */
static int check_usable(const struct tls_server *server, const struct certificate *certificate,
                        const char *path, struct error *err)
{
    SSL *ssl = SSL_new(server->context);
    bool is_usable = ssl && use(ssl, certificate);
    const char *cause = ERR_reason_error_string(ERR_peek_last_error());

    SSL_free(ssl);
    return is_usable ? 0 : error_set(err, "cannot use tls-cert %s: %s", path, cause ? cause : "");
}

int tls_server_load(struct tls_server *server, char *const certificates[], char *const keys[],
                    size_t count, struct error *err)
{
    struct certificates loaded = {xcalloc(count, sizeof *loaded.items), count};
    int rc = 0;

    for (size_t i = 0; i < count && rc == 0; i++)
        if (read_chain(&loaded.items[i], certificates[i], err) < 0 ||
            read_key(&loaded.items[i], keys ? keys[i] : certificates[i], err) < 0 ||
            check_usable(server, &loaded.items[i], certificates[i], err) < 0)
            rc = -1;
    ERR_clear_error();
    if (rc == 0) {
        pthread_rwlock_wrlock(&server->lock);
        struct certificates old = server->certificates;
        server->certificates = loaded;
        pthread_rwlock_unlock(&server->lock);
        loaded = old;
    }
    certificates_free(&loaded);
    return rc;
}

/* Offers those that cover the name, one for each kind of key; or else the first. */
static int choose_certificates(SSL *ssl, void *context)
{
    struct tls_server *server = context;
    const char *name = SSL_get_servername(ssl, TLSEXT_NAMETYPE_host_name);
    bool has_one = false;

    SSL_certs_clear(ssl); /* after a HelloRetryRequest, this is the second call */
    pthread_rwlock_rdlock(&server->lock);
    const struct certificates *all = &server->certificates;
    for (size_t i = 0; name && i < all->count; i++)
        if (X509_check_host(all->items[i].leaf, name, 0, 0, NULL) == 1)
            has_one |= use(ssl, &all->items[i]);
    if (!has_one && all->count)
        has_one = use(ssl, &all->items[0]);
    pthread_rwlock_unlock(&server->lock);
    ERR_clear_error();
    return has_one;
}

static int choose_protocol(UNUSED SSL *ssl, const unsigned char **chosen, unsigned char *length,
                           const unsigned char *offered, unsigned offered_bytes,
                           UNUSED void *context)
{
    static const unsigned char spoken[] = "\x08http/1.1";

    return SSL_select_next_proto((unsigned char **)chosen, length, spoken, sizeof spoken - 1,
                                 offered, offered_bytes) == OPENSSL_NPN_NEGOTIATED
               ? SSL_TLSEXT_ERR_OK
               : SSL_TLSEXT_ERR_NOACK;
}

struct tls_server *tls_server_create(void)
{
    struct tls_server *server = xcalloc(1, sizeof *server);
    SSL_CTX *context = server->context = SSL_CTX_new(TLS_server_method());

    if (!context)
        abort(); /* as for any want of memory */
    pthread_rwlock_init(&server->lock, NULL);
    SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION);
    SSL_CTX_set_cipher_list(context, "ECDHE+AES128+AESGCM:ECDHE+AESGCM:ECDHE+CHACHA20");
    SSL_CTX_set_ciphersuites(
        context, "TLS_AES_128_GCM_SHA256:TLS_AES_256_GCM_SHA384:TLS_CHACHA20_POLY1305_SHA256");
    /* HTTP frames its own requests, so a cut connection cannot pass for a whole one. */
    SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_IGNORE_UNEXPECTED_EOF |
                                     SSL_OP_CIPHER_SERVER_PREFERENCE | SSL_OP_PRIORITIZE_CHACHA);
    SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
    SSL_CTX_set_read_ahead(context, 1);
    SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF); /* tickets need no memory */
    SSL_CTX_set_timeout(context, SESSION_SECONDS);
    SSL_CTX_set_cert_cb(context, choose_certificates, server);
    SSL_CTX_set_alpn_select_cb(context, choose_protocol, NULL);
    return server;
}

void tls_server_destroy(struct tls_server *server)
{
    if (!server)
        return;
    certificates_free(&server->certificates);
    SSL_CTX_free(server->context);
    pthread_rwlock_destroy(&server->lock);
    free(server);
}

/* Sessions */

struct tls_session *tls_accept(struct tls_server *server, int fd)
{
    SSL *ssl = SSL_new(server->context);
    BIO *input = BIO_new_socket(fd, BIO_NOCLOSE), *output = BIO_new(BIO_s_mem());

    if (!ssl || !input || !output) {
        SSL_free(ssl);
        BIO_free(input);
        BIO_free(output);
        return NULL;
    }
    SSL_set_bio(ssl, input, output);
    SSL_set_accept_state(ssl);
    return xmemdup(&(struct tls_session){.ssl = ssl, .fd = fd, .output = output},
                   sizeof(struct tls_session));
}

void tls_free(struct tls_session *session)
{
    if (session)
        SSL_free(session->ssl);
    free(session);
}

int tls_flush(struct tls_session *session)
{
    char *data;
    size_t bytes = (size_t)BIO_get_mem_data(session->output, &data);

    if (!bytes)
        return 0;
    ssize_t sent = send(session->fd, data + session->output_sent, bytes - session->output_sent, 0);
    if (sent < 0)
        return -1;
    session->output_sent += (size_t)sent;
    if (session->output_sent < bytes) {
        errno = EAGAIN;
        return -1;
    }
    session->output_sent = 0;
    (void)BIO_reset(session->output);
    return 0;
}

void tls_trim(struct tls_session *session)
{
    BUF_MEM *memory, *empty;

    BIO_get_mem_ptr(session->output, &memory);
    if (memory->max > IDLE_OUTPUT_BYTES && (empty = BUF_MEM_new()))
        BIO_set_mem_buf(session->output, empty, BIO_CLOSE);
}

/* The error queue is the thread's, which libcurl shares, so it is left empty. */
static ssize_t fail(struct tls_session *session)
{
    session->has_failed = true;
    ERR_clear_error();
    errno = EPROTO;
    return -1;
}

ssize_t tls_read(struct tls_session *session, void *data, size_t bytes)
{
    size_t got = 0;

    ERR_clear_error();
    int result = SSL_get_error(session->ssl, SSL_read_ex(session->ssl, data, bytes, &got));
    tls_flush(session); /* the handshake's answers, or an alert */
    if (result == SSL_ERROR_NONE || result == SSL_ERROR_ZERO_RETURN)
        return (ssize_t)got;
    /* A client that asks for answers and reads none must not fill the memory with them. */
    if (result != SSL_ERROR_WANT_READ || BIO_ctrl_pending(session->output) > 4 * BATCH_BYTES)
        return fail(session);
    errno = EAGAIN;
    return -1;
}

ssize_t tls_write(struct tls_session *session, const struct iovec *parts, size_t count)
{
    size_t total = 0;

    for (size_t i = 0, offset = 0, taken; i < count; offset += taken, total += taken) {
        if (tls_flush(session) < 0)
            return total ? (ssize_t)total : -1;
        taken = MIN(parts[i].iov_len - offset, BATCH_BYTES);
        if (taken && !SSL_write_ex(session->ssl, (char *)parts[i].iov_base + offset, taken, &taken))
            return fail(session);
        if (!taken)
            i++, offset = 0;
    }
    return (ssize_t)total;
}

void tls_shutdown(struct tls_session *session)
{
    if (!session->has_failed && SSL_is_init_finished(session->ssl))
        SSL_shutdown(session->ssl);
    ERR_clear_error();
    tls_flush(session);
}
