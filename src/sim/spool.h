/* Holds requests between reading and replaying, and gives them back in order of time; among equals,
 * in the order added. All but the first few megabytes go to a nameless file in $TMPDIR, at about 10
 * bytes a request, so that a log is parsed once however many runs need it, even from a pipe. */
#pragma once

#include "base/error.h"
#include "sim/request.h"

struct spool;

struct spool *spool_create(void);
void spool_free(struct spool *spool);

/* Keeps all but `size` and `file`. `bytes` may be 0 for "all of the file", which takes no room. */
int spool_add(struct spool *spool, const struct request *request, struct error *err);

/* Ends the adding. From then on, any number of threads may read, each with a reader of its own. */
int spool_seal(struct spool *spool, struct error *err);

struct spool_reader;

struct spool_reader *spool_read(const struct spool *spool);
bool spool_next(struct spool_reader *reader, struct request *request);
void spool_reader_free(struct spool_reader *reader);
