/* The keys registry, registry-secret and public-url. */
#pragma once

#include "base/option.h"
#include "config/findings.h"
#include "rules/rules.h"

/* Each has a file in src/modules/registry/kinds/. */
#define REGISTRY_KINDS(X)                                                                          \
    X(oci) X(pypi) X(npm) X(conda) X(huggingface) X(go) X(cargo) X(maven) X(cran) X(nix)

enum registry_kind {
#define X(name) REGISTRY_##name,
    REGISTRY_KINDS(X)
#undef X
};

/* A registry's files fall under rules of its own, which are named and labelled as it is. */
enum registry_rule {
    RULE_FOR_CHANGING,
    RULE_FOR_FIXED,
    RULE_FOR_VERIFIED, /* fixed, and known by its digest whatever ETag comes with it */
    RULE_FOR_PRIVATE,  /* fixed, and confirmed for each client */
    REGISTRY_RULES
};

#define REGISTRY_KEY_PREFIX "registry:"

/* conda may carry a token in the path, as /t/TOKEN. It is moved from there, so that no log or key
 * has it, to a client's credentials or an upstream's `userinfo`, behind this made-up scheme. An
 * upstream's is followed by the folders that followed it. */
#define PATH_TOKEN "lfcache-path "

struct registry {
    char *name;
    enum registry_kind kind;
    struct url *upstreams; /* the first, and then its fallbacks; each ends with a slash */
    size_t upstream_count;
    char *secret; /* for the first: USER:PASSWORD or a token; or NULL */

    char *key_prefix; /* changes with the kind and the first URL, whose files another's are not */
    struct rule rules[REGISTRY_RULES];
};

static inline bool registry_has_login(const struct registry *registry)
{
    return registry->secret || registry->upstreams->userinfo;
}

struct registry_config {
    struct option_list list;         /* of struct registry */
    struct option_list secret_files; /* of char *, each NAME=FILE */
    char *public_url;                /* with no slash at its end; or NULL */
};

extern const struct option_type registry_type, public_url_type;

/* Joins the lines that share a name, and reads the secrets. `mirrors` is of struct route. */
void registries_prepare(struct registry_config *config, const struct option_list *mirrors,
                        struct findings *findings);

/* These give NULL if there is none. */
const struct registry *registry_named(const struct registry_config *config, const char *name,
                                      size_t length);
const struct registry *registry_first_of(const struct registry_config *config,
                                         enum registry_kind kind);

const char *registry_kind_name(enum registry_kind kind);
