/* Opens the log again after its rotation, when filestats itself has lost the right to. A child
 * process keeps that right: it sees no traffic, takes no arguments, and can open only one path. */
#pragma once

#include "base/error.h"

enum { LOG_MODE = 0640 };

struct opener;

/* `path` must exist. */
struct opener *opener_start(const char *path, struct error *err);

/* A descriptor for appending, or -1 with errno set. */
int opener_open(struct opener *opener);

void opener_stop(struct opener *opener);
