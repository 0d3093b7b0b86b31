/* What tells clients to come to lfcd without interception: a proxy script, and DNS records. */
#pragma once

#include <stdio.h>

#include "proxy/exchange.h"

/* Answers a request for /proxy.pac or /wpad.dat. False for any other. */
bool steering_answer_script(struct exchange *exchange);

/* Prints the records that point every host under a rule here, as `print-dns` asks. */
int steering_print_dns(const struct config *config, FILE *out, struct error *err);
