/* The records with which a site's resolver steers clients to lfcd. */
#pragma once

#include <stdio.h>

#include "config/config.h"

/* Prints them for the server that `print-dns` names. */
int dns_records_print(const struct config *config, FILE *out, struct error *err);
