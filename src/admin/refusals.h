/* Why a file was not stored and what to do about it, in the words of the page and of lfcctl. */
#pragma once

#include "base/buffer.h"
#include "http/freshness.h"

/* A clause for operators, such as "the file is smaller than min-size". */
const char *refusal_explanation(enum refusal refusal);

/* Adds two sentences, "explanation" and "remedy", to an open object. `status` is that of the
 * response, or 0 if the sentences are to speak of any. */
void refusal_write(enum refusal refusal, unsigned status, struct buffer *out);
