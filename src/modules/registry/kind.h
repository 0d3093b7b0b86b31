/* A kind of registry: what its paths mean, how its indexes are read, and what its clients are told.
 * A kind does no I/O. A new one takes a file in kinds/ and a row in KINDS. */
#pragma once

#include "http/response.h"
#include "modules/registry/index/rewriter.h"

#define KINDS(X)                                                                                   \
    X(oci) X(pypi) X(npm) X(conda) X(huggingface) X(go) X(cargo) X(maven) X(cran) X(nix)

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
    char *repository;    /* what an OCI token is for; or NULL */

    /* For an index. `json_format` applies instead when the origin answers in JSON. */
    const struct index_format *format, *json_format;
    bool is_zstd;
    bool is_only_listed; /* it has no links to rewrite */

    /* For a file. Its digest and URL may come from the forms of an index, and a pattern for its URL
     * from another. */
    struct hash hash;
    struct index_form index[2];
    char *pattern_index;
    bool needs_index; /* it has no path upstream without one */
};

/* In `text`, {url} is the registry's URL, {base} lfcd's, {host} lfcd's host and port, and {name}
 * the registry's name. A line that begins with "?" is needed only without TLS. */
struct client_setting {
    const char *client, *text;
};

struct kind {
    const char *name;

    /* Patterns for fnmatch(3), in lists that end with NULL; each list is optional. */
    const char *const *fixed_paths;
    const char *const *read_only_posts;

    /* Optional: completes a resource that has its path, query and type. False if there is none. */
    bool (*classify)(struct resource *resource, const struct fields *request);

    /* Optional: a file's URL from an index's pattern. By default the pattern is its folder. */
    char *(*expand)(const char *pattern, const struct resource *file);

    unsigned absence_seconds; /* how long a 404 that states no lifetime is believed */

    const struct client_setting *settings; /* ends with a zeroed one */
};

#define X(name) extern const struct kind name##_kind;
KINDS(X)
#undef X

const struct kind *kind_find(const char *name, struct error *err);

/* Reads a target below the registry's root. Returns 0, or the status with which to refuse it.
 * Either way the caller frees the resource. */
unsigned resource_read(struct resource *resource, const struct kind *kind, const char *target,
                       const struct fields *request, struct error *err);
void resource_free(struct resource *resource);

/* For kinds. The caller frees what these return. */
char *path_normalized(struct slice path);
char *path_beside(const char *path, const char *name);
char *segment_escaped(struct slice plain);
char *segment_normalized(struct slice escaped); /* whichever characters were escaped */

const char *last_segment(const char *path);
bool path_matches(const char *path, const char *pattern);
bool path_matches_any(const char *path, const char *const *patterns); /* which may be NULL */

/* Frees *text and puts `replacement` there. */
void replace_text(char **text, char *replacement);

/* Whether it names a host, or starts at the host's root: a client would then go past lfcd. */
bool reference_leaves_mirror(const char *reference);

/* The weight that Accept gives to this very type, from 0 to 1. */
double accept_weight(const struct fields *request, const char *media_type);

/* Appends the text with each marker's name replaced by its value. `markers` ends with a zeroed one.
 */
void add_filled_in(struct buffer *out, struct slice text, const struct field *markers);
