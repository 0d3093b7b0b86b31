/* The file that an operator names, by its key, its origin's URL or the one that clients use. */
#pragma once

#include "proxy/server.h"

struct subject {
    struct url url; /* its text is NULL if a shared key was given */
    char *key;
    struct buffer more_keys; /* that hold something of a registry's file, each ended by NUL */
    const struct rule *rule; /* or NULL; lasts as long as the configuration */
};

/* Blocks. `text` may be NULL. A failure has the code EINVAL. */
int subject_find(struct subject *subject, struct server *server, const struct config *config,
                 const char *text, struct error *err);

/* The key after `key`, or the first for NULL; NULL after the last. */
const char *subject_next_key(const struct subject *subject, const char *key);

/* The rule that a stored file is under, or NULL. */
const struct rule *rule_of_key(const struct config *config, const char *key);

/* The file in the argument "url", which may also be as "lfcctl list" shows it. Blocks. */
struct inquiry;
int subject_of_inquiry(struct subject *subject, const struct inquiry *inquiry, struct error *err);

void subject_free(struct subject *subject);

/* The keys of the URLs that begin with some text, or that do so themselves. */
struct key_prefixes {
    struct buffer texts; /* each ended by NUL */
};

struct key_prefixes key_prefixes_of(const struct server *server, const struct config *config,
                                    const char *text);
bool key_prefixes_cover(const struct key_prefixes *prefixes, const char *key);
void key_prefixes_free(struct key_prefixes *prefixes);
