/* A kind of registry: what its paths mean, how its indexes are read, and what its clients are told.
 * A kind does no I/O. A new one takes a file in kinds/ and a row in REGISTRY_KINDS. */
#pragma once

#include "config/registries.h"
#include "http/response.h"
#include "modules/registry/index/rewriter.h"
#include "modules/registry/text.h"

/* In a description: the length of the file, and the ETag that clients are to know it by. */
#define SIZE_FIELD "X-Linked-Size"
#define TAG_FIELD "X-Linked-Etag"

enum resource_type {
    RESOURCE_CHANGING, /* revalidated, and served stale when the origin fails */
    RESOURCE_FIXED,
    RESOURCE_RELAYED, /* never stored */
};

struct index_form {
    char *path;
    const char *accept; /* or NULL */
};

/* What a request asks for. Paths lie below the registry's root, and have no slash in front. */
struct resource {
    enum resource_type type;
    char *path;          /* the same for every way of spelling it */
    char *query;         /* empty, or from the "?" on */
    char *upstream_path; /* NULL if it is `path` */
    char *accept;        /* chooses among its forms; NULL if it has only one */
    char *repository;    /* what a token must be for; NULL where there are no tokens */

    /* It stands for a fixed file, which the origin names in its answer to a HEAD. */
    bool is_pointer;
    bool is_behind_pointers; /* it has become that file, whose path no client can write */

    /* For an index. `json_format` applies instead when the origin answers in JSON. */
    const struct index_format *format, *json_format;
    bool is_zstd;
    bool is_only_listed; /* clients get it as it is */
    bool may_be_hidden;  /* its origin may say 403 for what is absent */

    /* For a file. Its digest and URL may come from the forms of an index, and a pattern for its URL
     * from another. */
    struct digest digest;
    struct index_form index[2];
    char *pattern_index;
    bool needs_index; /* it has no path upstream without one */
};

/* In `text`, {url} is the registry's URL, {name} its name and {upstream} the host in its images'
 * names; {base} is lfcd's URL, {host} its host and port, and {hostname} the host alone. A line that
 * begins with "?" is needed only without TLS. */
struct client_setting {
    const char *client, *text;
};

struct kind {
    /* Patterns for fnmatch(3), in lists that end with NULL; each list is optional. */
    const char *const *fixed_paths;
    const char *const *read_only_posts;

    /* Optional: completes a resource that has its path, query and type. False if there is none. */
    bool (*classify)(struct resource *resource, const struct fields *request);

    /* Optional: a file's URL from an index's pattern. By default the pattern is its folder. */
    char *(*expand)(const char *pattern, const struct resource *file);

    /* Optional: the URL of a resource that does not lie below `upstream`, or else NULL. */
    char *(*place)(const struct url *upstream, const struct resource *resource);

    /* Both or neither, for a kind that has pointers. Its origins show the same to all whom they
     * admit, and a HEAD tells whether they do.
     *
     * `describe` adds to what clients are told of a pointer, from one answer on the way to its
     * file, and returns whether that is enough. `follow` turns it into the file, if it can. */
    bool (*describe)(const struct response *head, uint64_t length, struct fields *description);
    bool (*follow)(struct resource *pointer, const struct fields *description);

    /* Optional: completes the fields of a good reply to a request for `url`. */
    void (*label)(const struct resource *resource, const char *url, struct fields *reply);

    /* Optional: writes an error as JSON, for clients that show no other. */
    void (*write_error)(struct buffer *out, const struct resource *resource, unsigned status,
                        const char *cause);

    unsigned absence_seconds;   /* how long a 404 that states no lifetime is believed */
    bool describes_by_redirect; /* so that a pointer's HEAD need not follow one to another host */
    bool takes_bare_tokens;     /* without "Bearer" */

    /* Each list ends with a zeroed one. The second is optional, and is for clients that cannot name
     * a registry, and so get the first of this kind. */
    const struct client_setting *settings, *settings_of_first;
};

#define X(name) extern const struct kind name##_kind;
REGISTRY_KINDS(X)
#undef X

const struct kind *kind_of(const struct registry *registry);

/* Reads a target below the registry's root. Returns 0, or the status with which to refuse it.
 * Either way the caller frees the resource. */
unsigned resource_read(struct resource *resource, const struct kind *kind, const char *target,
                       const struct fields *request, struct error *err);
void resource_free(struct resource *resource);
