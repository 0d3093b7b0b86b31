/* Reads an index as it streams by, and makes one of two things of it: the index that clients get,
 * whose links lead to lfcd, or the listing (listing.h) from which lfcd learns where they led. */
#pragma once

#include <jansson.h>

#include "http/url.h"
#include "modules/registry/digests.h"
#include "modules/registry/index/coding.h"
#include "modules/registry/index/splitter.h"

#define MAX_INDEX_BYTES GiB(1) /* once decompressed */

struct rewriter;

struct index_format {
    const struct syntax *syntax;
    const char *const *selectors;
    /* One of these edits each record. The second returns whether it changed the value. */
    void (*edit)(struct rewriter *rewriter, struct buffer *record);
    bool (*edit_json)(struct rewriter *rewriter, json_t *value);
};

struct rewrite_plan {
    const struct index_format *format;
    const char *path;         /* the index's, below the registry's root */
    const struct url *source; /* where it came from */
    const char *root;         /* the registry's URL as clients see it; NULL makes the listing */
    enum coding from, to;
    bool is_lent; /* lfcd's own secret opened it, so clients need none */
};

struct rewriter {
    /* For formats, as in the plan. */
    char *path, *root;
    struct url source;
    bool is_lent;
    struct splitter splitter;

    const struct index_format *format;
    struct decoder *decoder;
    struct encoder *encoder;
    struct buffer plain;    /* output that is not yet encoded */
    struct buffer original; /* input, while `fate` is open */
    enum { FATE_OPEN, FATE_COPIED, FATE_ENCODED } fate;
    bool has_changed;
    uint64_t plain_bytes;
};

struct rewriter *rewriter_create(const struct rewrite_plan *plan);
void rewriter_free(struct rewriter *rewriter); /* takes NULL */

/* Takes bytes off the front of `input`, and appends to `out`. It does a bounded amount of work, so
 * call it until `input` is empty. */
int rewriter_step(struct rewriter *rewriter, struct slice *input, struct buffer *out,
                  struct error *err);
int rewriter_finish(struct rewriter *rewriter, struct buffer *out, struct error *err);

/* For formats: the index names a file, which clients will ask for as `path`. `reference` is where
 * it lies, or NULL if that is the same path upstream. Returns the link for clients, which the
 * caller frees; or NULL in a listing. */
char *rewriter_link(struct rewriter *rewriter, const char *path, const char *reference,
                    struct digest digest);

/* Lists where all of the index's files lie; the kind's `expand` reads the pattern. */
void rewriter_list_pattern(struct rewriter *rewriter, const char *pattern);

/* Sets a member to a link, and frees that. Returns false and does nothing for NULL. */
bool rewriter_set_link(json_t *object, const char *name, char *link);
