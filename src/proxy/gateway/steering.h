/* What tells clients to come to lfcd without interception: a proxy script. */
#pragma once

#include "proxy/exchange.h"

/* Answers a request for /proxy.pac or /wpad.dat. False for any other. */
bool steering_answer_script(struct exchange *exchange);
