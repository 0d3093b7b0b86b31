#pragma once

#include "base/error.h"

/* Where an lfcd started with this configuration file, or with none, has its admin socket. The
 * caller frees the path. */
char *locate_socket(const char *config, struct error *err);
