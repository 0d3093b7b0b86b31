/* URLs from the command line and from files. Starts zeroed. */
#pragma once

#include "base/error.h"

struct url_list {
    char **items;
    size_t count, capacity;
};

/* `operand` is a URL, a path on lfcd, "-", or a file with one URL or path a line. Blank lines and
 * comments are skipped. What follows a quoted URL is ignored, so the output of "apt-get
 * --print-uris -qq" is a list. */
int url_list_add(struct url_list *list, const char *operand, struct error *err);

/* Takes over any text. */
void url_list_push(struct url_list *list, char *text);

/* Sorts it too. */
void url_list_drop_repeats(struct url_list *list);
void url_list_free(struct url_list *list);
