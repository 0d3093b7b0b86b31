/* Service rules, as lfcd.rules(5) describes them: which URLs name the same file, and how far it can
 * be trusted not to change. A set never changes once loaded, so any thread may consult it. */
#pragma once

#include "http/fields.h"
#include "http/url.h"

/* What begins every shared key. The rule's name and the path after the prefix follow. */
#define RULE_KEY_PREFIX "rule:"

#define RULE_MIN_SIZE_UNSET UINT64_MAX

/* No rule applies to a longer path, which bounds what a regular expression can cost. */
enum { RULE_LONGEST_PATH = 2048 };

enum rule_content { CONTENT_HTTP, CONTENT_FIXED, CONTENT_REVALIDATE, CONTENT_NEVER };
enum rule_kind { KIND_FILE, KIND_PACKAGE, KIND_INDEX };
enum rule_checksum { CHECKSUM_NONE, CHECKSUM_MD5, CHECKSUM_SHA1, CHECKSUM_SHA256 };

struct rule {
    char *name;
    char *label; /* the service, for logs, metrics and quotas; by default the name */
    enum rule_kind kind;
    enum rule_content content;
    enum rule_checksum checksum; /* the kind of hash that the path holds */
    uint64_t min_file_bytes;     /* or RULE_MIN_SIZE_UNSET */
    bool drops_query;
    bool ignores_etag;
    bool ignores_spelling; /* of its paths: "%2B" is "+" */
    bool shares;           /* its locations have one key space */
    bool confirms;         /* the origin must accept a URL before it is a hit */
    bool keeps_absence;    /* a 404 or 410 is stored; only a registry's rules say so */
    bool forces_store;     /* despite no-store and private */
};

struct rules;

/* Reads the files in order, the shipped rules, and a checkout of the cache-domains lists unless
 * that is NULL. */
struct rules *rules_load(const char *const paths[], size_t count, const char *cache_domains,
                         struct error *err);

/* As rules_load(), for one file's text, which errors call `name`. */
struct rules *rules_load_text(const char *name, const char *text, struct error *err);
void rules_free(struct rules *rules); /* takes NULL */

/* The first rule that applies to the URL, or NULL. `key` is set to the URL's cache key, which is
 * url->text where no rule applies. The caller frees it. */
const struct rule *rules_match(const struct rules *rules, const struct url *url, char **key);

/* The first among the rules that list the URL's host, which those for every host do not. */
const struct rule *rules_match_listed(const struct rules *rules, const struct url *url);

/* As rules_match() for a target whose host is unknown, among the rules that state this label and
 * share their entries. `key` is set only if there is such a rule. */
const struct rule *rules_match_service(const struct rules *rules, const char *label,
                                       const char *target, char **key);

/* For a key that other rules may have made: if these make another of it, the rule that does, with
 * `key` set for the caller to free. Otherwise both are NULL. */
const struct rule *rules_rekey(const struct rules *rules, const char *old_key, char **key);

/* The label of the service that a URL belongs to: that of `rule`, which rules_match() gave for it,
 * or else of the first rule that lists its host and states one. NULL if there is none. The set
 * owns the text. */
const char *rules_label(const struct rules *rules, const struct rule *rule, const struct url *url);

/* Whether some rule has this label. */
bool rules_have_label(const struct rules *rules, const char *label);

/* Appends, each with a NUL, how the rules' keys begin of the URLs that begin with `prefix`. */
void rules_add_key_prefixes(const struct rules *rules, const struct url *prefix,
                            struct buffer *out);

/* Equal for sites that say the same in the same order, whatever their comments and layout, and
 * whichever release they run. */
uint64_t rules_fingerprint(const struct rules *rules);

/* The same for the part of the rules that bears on one key. It is 0 if the key is not shared
 * between locations and the site has written nothing about it. */
uint64_t rules_fingerprint_of_key(const struct rules *rules, const char *key);

const struct rule *rules_find(const struct rules *rules, const char *name);

/* Whether some rule lists this host, on any port and with any prefix. Case does not matter. */
bool rules_cover_host(const struct rules *rules, const char *host);

/* Whether this rule lists the URL's host and port. */
bool rules_share_host(const struct rules *rules, const struct rule *rule, const struct url *url);

/* What DNS may steer to lfcd, sorted: "name", "*.domain" or "stem*.domain". None lies under the
 * "*." of another. The set owns them. */
const char *const *rules_steered(const struct rules *rules, size_t *count);

/* The hash that the URL's path holds for a rule with a checksum, in hex; otherwise empty. */
struct slice rule_checksum_in(const struct rule *rule, const struct url *url);
