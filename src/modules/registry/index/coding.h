/* gzip and zstd, in steps of bounded size. */
#pragma once

#include "base/error.h"
#include "http/fields.h"

enum coding { CODING_NONE, CODING_GZIP, CODING_ZSTD };

struct decoder;
struct decoder *decoder_create(enum coding coding);
void decoder_free(struct decoder *decoder);

/* Takes bytes off the front of `input`, and points `plain` at some of what they hold, until the
 * next call. Both are empty once it has given everything. */
int decoder_step(struct decoder *decoder, struct slice *input, struct slice *plain,
                 struct error *err);

/* Fails if the stream may not end here. */
int decoder_finish(const struct decoder *decoder, struct error *err);

struct encoder;
struct encoder *encoder_create(enum coding coding);
void encoder_free(struct encoder *encoder);
void encoder_add(struct encoder *encoder, struct slice plain, bool is_last, struct buffer *out);
