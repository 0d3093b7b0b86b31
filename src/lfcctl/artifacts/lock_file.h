/* Reads the lock files of package managers. A file is known by its content, not by its name. */
#pragma once

#include "base/error.h"
#include "lfcctl/url_list.h"

struct locked_project {
    char *name;
    struct url_list hashes; /* of its files: SHA-256, in hex */
};

/* Starts zeroed. */
struct lock {
    const char *kind; /* of the registry that it is for */

    /* For pypi, whose index says where the files are. */
    struct locked_project *projects;
    size_t project_count, project_capacity;

    struct url_list paths;   /* for the others: below the registry's root; for conda, whole URLs */
    struct url_list skipped; /* what comes from no registry, by name */
};

int lock_read(struct lock *lock, const char *path, struct error *err);
void lock_free(struct lock *lock);
