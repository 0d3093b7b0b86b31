/* The file that an operator names, by its URL or by its key. */
#pragma once

#include "config/config.h"
#include "rules/rules.h"

struct subject {
    struct url url; /* its text is NULL if a shared key was given */
    char *key;
    const struct rule *rule; /* or NULL; lasts as long as the configuration */
};

/* `text` may be NULL. A failure has the code EINVAL. */
int subject_find(struct subject *subject, const struct config *config, const char *text,
                 struct error *err);

/* The file in the argument "url", which may also be as "lfcctl list" shows it. Blocks. */
struct inquiry;
int subject_of_inquiry(struct subject *subject, const struct inquiry *inquiry, struct error *err);

void subject_free(struct subject *subject);

/* The keys of the URLs that begin with some text, or that do so themselves. */
struct key_prefixes {
    struct buffer texts; /* each ended by NUL */
};

struct key_prefixes key_prefixes_of(const struct config *config, const char *text);
bool key_prefixes_cover(const struct key_prefixes *prefixes, const char *key);
void key_prefixes_free(struct key_prefixes *prefixes);
