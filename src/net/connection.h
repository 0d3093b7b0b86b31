/* A connected, non-blocking TCP socket, plain or under TLS. The functions that move bytes fail as
 * their system calls do, with EAGAIN until the socket is ready again. */
#pragma once

#include <stdint.h>

#include "base/address.h"
#include "net/tls.h"

struct connection {
    int fd;
    struct tls_session *tls; /* or NULL */
    bool is_blocked;         /* the last write was not taken whole */
    bool is_queue_short, is_corked;
    uint64_t bytes_written;

    /* Of the present run of files. */
    uint64_t bulk_bytes;
    int64_t bulk_began_ms;
};

ssize_t connection_read(struct connection *connection, void *data, size_t bytes);

/* With `has_more`, the bytes may wait to share a segment with those of the next call. */
ssize_t connection_write(struct connection *connection, const struct iovec *parts, size_t count,
                         bool has_more);

/* For bytes that are in the page cache. Gives 0 if the file is too short or cannot be read. */
ssize_t connection_send_file(struct connection *connection, int fd, uint64_t offset, size_t bytes);

/* While this is on, the kernel takes little that it cannot send at once, so what has been written
 * is close to what the peer has received. It lasts to the end of the message at most. */
void connection_shorten_queue(struct connection *connection, bool is_on);

/* Has all that was written leave. At the end of a message, `is_last` also undoes the tuning for
 * large files. */
int connection_flush(struct connection *connection, bool is_last);

/* Reads and drops what has arrived, as read() would count it. */
ssize_t connection_discard(struct connection *connection);

/* How much the kernel has still to send. */
int connection_unsent_bytes(const struct connection *connection);

/* All zeros if the connection is gone. */
struct address connection_local_address(const struct connection *connection);

/* Ends the sending side in good order, or the whole connection so that the peer sees an error. */
void connection_shutdown(struct connection *connection);
void connection_abort(struct connection *connection);

void connection_close(struct connection *connection);
