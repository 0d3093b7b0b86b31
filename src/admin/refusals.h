/* Why a file was not stored and what to do about it, in the words of the page and of lfcctl. */
#pragma once

#include "base/buffer.h"
#include "stats/verdicts.h"

/* A clause for operators, such as "the file is smaller than min-size". */
const char *refusal_explanation(enum refusal refusal);

/* Adds two sentences, "explanation" and "remedy", to an open object. The verdict's status may be 0
 * if they are to speak of any. */
void refusal_write(struct verdict verdict, struct buffer *out);
