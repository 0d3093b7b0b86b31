/* What the ways of finding an artifact's files have in common. */
#pragma once

#include "lfcctl/artifacts/lock_file.h"
#include "lfcctl/commands.h"

struct listing {
    const struct invocation *invocation;
    const char *name; /* the registry's */
    json_t *registry;
    struct url_list *files;
};

/* The last object of a call's answer, or NULL. */
json_t *listing_ask(const struct listing *listing, struct call call, struct error *err);

/* Has lfcd fetch an index, and returns a report with its "body" and "next" page. Frees `path`. */
json_t *listing_read(const struct listing *listing, char *path, const char *accept,
                     struct error *err);

/* A report's body as JSON. Takes the report over, which may be NULL. */
json_t *listing_parse(json_t *report, struct error *err);

/* Takes `start` over, and appends a name that someone else chose, so that it is only a path. */
char *path_with(char *start, const char *name, const char *kept);

/* Each has a file of its own. */
int list_image(const struct listing *listing, const char *image, struct error *err);
int list_model(const struct listing *listing, const char *model, struct error *err);
int list_lock(const struct listing *listing, const struct lock *lock, struct error *err);
