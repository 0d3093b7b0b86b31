/* One request to a registry, as the module's hooks share it.
 *
 *   route.c     which registry and resource it is for, and what lfcd answers itself
 *   access.c    whose credentials fetch it, and so under which key it is stored
 *   finder.c    a file's URL and digest, from the index that lists it
 *   token.c     the OCI token flow
 *   origin.c    what the origin is asked
 *   answer.c    what is made of its answer
 *   transform.c an index's links
 *   module.c    the hooks, and the reply's fields */
#pragma once

#include "cache/lookup.h"
#include "modules/registry/kind.h"
#include "proxy/internal.h"
#include "proxy/module.h"

/* What is wanted of the resource. Only a subrequest can ask for any but the first. */
enum aspect {
    ASPECT_CONTENT,
    ASPECT_HEAD,    /* the origin's answer to a HEAD, which is stored as an empty file */
    ASPECT_LISTING, /* of an index */
};

struct pull {
    const struct registry *registry;
    const struct kind *kind;
    struct resource resource;
    enum aspect aspect;
    char *target; /* below the registry's root, as it was asked for */
    char *base;   /* lfcd's URL, as this client knows it */

    char *credentials;       /* the client's, as a value of Authorization; or NULL */
    bool is_private;         /* the origin gets those, and not lfcd's own */
    bool has_refused_client; /* the origin; lfcd's own are tried next */
    bool takes_gzip, has_key;

    struct lookup *public_copy, *own_copy; /* of the resource */

    struct subrequest *probe;  /* for the aspect HEAD */
    struct fields description; /* of a pointer */
    bool is_followed;          /* the resource is now the pointer's file */
    bool is_choosy;            /* the probe has the client's Accept */
    bool probes_by_get;        /* for one byte, since HEAD was refused as such */
    struct url detour;         /* where a pointer's redirect leads; or no text */

    struct finder *finder;
    struct transform *transform;
    struct token_exchange {
        struct subrequest *request;
        int64_t deadline_ms;
        size_t upstream; /* that the rest is about */
        char *service, *last_used;
        bool is_renewed;
    } tokens;
};

/* Of a subrequest and of its reply. No client or origin can send such a name. */
#define ASPECT_FIELD ":aspect"
#define STALE_FIELD ":stale"

/* These are stored, and no client sees them. */
#define SOURCE_FIELD "Lfcache-Source"       /* where an index came from, for its relative links */
#define NEXT_PAGE_FIELD "Lfcache-Next-Page" /* the query of a list's next page */

#define API_VERSION_FIELD "Docker-Distribution-API-Version"
#define API_VERSION "registry/2.0"

static inline struct pull *pull_of(const struct transaction *transaction)
{
    return transaction->module_state;
}

/* pull.c */

/* Takes the three texts over. */
void pull_begin(struct transaction *transaction, const struct registry *registry, char *target,
                char *base, char *credentials);

/* What follows PATH_TOKEN in a login, or NULL. The login may be NULL. */
const char *pull_path_token(const struct pull *pull, const char *login);

/* A GET for something else of the same registry, which the caller starts. */
struct internal_request pull_related(const struct pull *pull, const char *target,
                                     const char *accept, enum aspect aspect, bool has_credentials);

/* transaction_fail(), for a hook to return. */
#define pull_fail(...) (transaction_fail(__VA_ARGS__), HOOK_DONE)

/* Puts the transaction's error in the form that the kind's clients understand. */
void pull_write_error(struct transaction *transaction);

/* route.c */

enum hook_result route_pull(struct transaction *transaction);
void add_own_challenge(struct fields *reply, const char *base);

/* access.c */

enum hook_result access_decide(struct transaction *transaction);

/* finder.c */

/* Sets the transaction's digest from an index, unless the stored file has been checked. */
enum hook_result finder_find_digest(struct transaction *transaction);

/* Looks the file up, if an index lists it, and sets the transaction's digest. With HOOK_DONE, *url
 * is where it lies, or NULL for its own path upstream; the finder owns that. */
enum hook_result finder_find(struct transaction *transaction, const char **url, struct error *err);
void finder_free(struct finder *finder); /* takes NULL */

/* token.c */

/* Gives the plan a token for `login`, or `login` itself, which may be NULL. */
enum hook_result token_authorize(struct transaction *transaction, struct fetch_plan *plan,
                                 const char *login, struct error *err);

/* For a 401. Returns whether to ask again. */
bool token_note_challenge(struct pull *pull, const struct fetch *fetch);

void token_exchange_free(struct token_exchange *exchange);
void tokens_forget(void);

/* origin.c */

/* Gives the transaction the resource's URL at each upstream. */
int origin_aim(struct transaction *transaction, struct error *err);
enum hook_result origin_ask(struct transaction *transaction, struct fetch_plan *plan,
                            struct error *err);

/* answer.c */

enum hook_result origin_answered(struct transaction *transaction, struct fetch *fetch);

/* transform.c */

/* NULL unless the request is for an index that is to be rewritten or listed. */
struct transform *index_transform_create(const struct transaction *transaction);
void index_transform_free(struct transform *transform); /* takes NULL */
