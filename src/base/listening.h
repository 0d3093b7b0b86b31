/* The process's listening sockets, which outlive it in an upgrade. Whoever is about to listen first
 * asks for the sockets that the previous process had under the same name, and in either case has
 * them kept for the next. One thread at a time. */
#pragma once

#include <spawn.h>

#include "base/address.h"
#include "base/buffer.h"

/* Takes the first group of inherited sockets with this name. Returns how many there are, and unless
 * that is 0 sets *fds to an array which the caller frees. */
size_t listening_inherit(const char *name, int **fds);

/* The same for a name that has one socket; -1 if it is not there. */
int listening_inherit_one(const char *name);

/* Keeps copies of the descriptors, so their owner may close them. */
int listening_keep(const char *name, const int fds[], size_t count, struct error *err);

/* Closes the copies of a socket that is no longer wanted. This, listening_keep() and
 * listening_export() may run at the same time. */
void listening_forget(const char *name);

/* Inherits or opens one TCP socket, and keeps it. `purpose` is a word that tells it from others. A
 * port of 0 in `address` is replaced by the one chosen. */
int listening_open(const char *purpose, struct address *address, struct error *err);

/* Describes the errno value `code` of a failure to listen, with its usual remedy. Returns -1. */
int listening_fail(const struct address *address, int code, struct error *err);

/* Has a new process inherit what is kept, and appends the text for its listening_import(). */
void listening_export(posix_spawn_file_actions_t *actions, struct buffer *text);
void listening_import(const char *text);

void listening_close_inherited(void); /* those that nobody took */
void listening_close_kept(void);
