/* The server's side of TLS, through OpenSSL, over a non-blocking socket. */
#pragma once

#include <stdbool.h>
#include <sys/types.h>
#include <sys/uio.h>

#include "base/error.h"

/* The site's certificates. Any thread may use them. */
struct tls_server;

struct tls_server *tls_server_create(void);
void tls_server_destroy(struct tls_server *server); /* takes NULL */

/* Reads PEM files, of which `keys` pairs up with `certificates`, or is NULL if each of those holds
 * its key too. New sessions use them; after a failure the old ones stay. Blocks. */
int tls_server_load(struct tls_server *server, char *const certificates[], char *const keys[],
                    size_t count, struct error *err);

struct tls_session;

/* The handshake happens within tls_read(). NULL without memory. */
struct tls_session *tls_accept(struct tls_server *server, int fd);
void tls_free(struct tls_session *session); /* takes NULL */

/* As read() and writev(). Bytes count as written once they are encrypted, and no more are taken
 * until those have left. */
ssize_t tls_read(struct tls_session *session, void *data, size_t bytes);
ssize_t tls_write(struct tls_session *session, const struct iovec *parts, size_t count);

/* Sends what has been encrypted. Fails with EAGAIN if some is left. */
int tls_flush(struct tls_session *session);

/* After a flush that left nothing: frees the memory that a large message needed. */
void tls_trim(struct tls_session *session);

/* Says that nothing more will be written. */
void tls_shutdown(struct tls_session *session);
