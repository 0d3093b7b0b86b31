#pragma once

#include "base/buffer.h"
#include "base/error.h"

/* Reads the cluster's secret into an empty buffer. Text gives the same secret however an editor
 * saved it: a byte-order mark, UTF-16, the kind of line end and surrounding blanks make no
 * difference. A file of random bytes works too. */
int peer_secret_read(const char *path, struct buffer *secret, struct error *err);

/* Overwrites the secret and frees it. */
void peer_secret_free(struct buffer *secret);
