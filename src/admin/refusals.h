#pragma once

#include "http/freshness.h"

/* A clause for operators, such as "the file is smaller than min-size". */
const char *refusal_explanation(enum refusal refusal);
