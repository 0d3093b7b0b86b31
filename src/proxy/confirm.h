/* The phase before a hit under a rule with `confirm`: the origin must accept the client's own URL,
 * by sending its first byte. */
#pragma once

#include "proxy/exchange.h"

void confirm_begin(struct exchange *exchange);
