#include "sim/keyer.h"

#include <string.h>

#include "base/alloc.h"
#include "base/table.h"
#include "http/digest.h"
#include "http/path.h"
#include "policies/admission.h"
#include "rules/ruling.h"

enum { MEMO_SLOTS = 1 << 14 };

/* What follows from a URL alone, which costs more to work out than its line does to parse. */
struct memo {
    uint64_t url, key; /* hashes */
    uint64_t path;     /* a hash of the digest in the path, or else of all of it; 0 without a URL */
    const struct rule *rule;
    bool has_digest, is_in_registry;
};

struct keyer {
    const struct config *config;
    struct memo memos[MEMO_SLOTS];
};

struct keyer *keyer_create(const struct config *config)
{
    struct keyer *keyer = xcalloc(1, sizeof *keyer);

    keyer->config = config;
    return keyer;
}

static uint64_t hash_text(const char *text)
{
    return table_hash(text, strlen(text));
}

/* The registry with the longest upstream that a URL lies below; *rest is then what follows that. */
static const struct registry *find_registry(const struct registry_config *config, const char *url,
                                            const char **rest)
{
    const struct registry *registries = config->list.items, *found = NULL;

    *rest = url;
    for (size_t k = 0; k < config->list.count; k++) {
        const struct registry *each = &registries[k];

        for (size_t i = 0; i < each->upstream_count; i++) {
            size_t length = strlen(each->upstreams[i].text);

            if (strncmp(url, each->upstreams[i].text, length) == 0 && url + length > *rest) {
                found = each;
                *rest = url + length;
            }
        }
    }
    return found;
}

/* For logs that lack lfcd's own key. An OCI layer is one file under all repositories. */
static char *registry_key(const struct registry *registry, const char *rest)
{
    const char *blob = registry->kind == REGISTRY_oci ? strstr(rest, "/blobs/sha") : NULL;

    return xasprintf("%s%s", registry->key_prefix, blob ? blob + 1 : rest);
}

static void judge_url(const struct config *config, const struct url *url, struct memo *memo)
{
    struct slice path = path_of_target(url->target), digest = path_find_hex(path, 2 * DIGEST_BYTES);
    const char *rest;
    const struct registry *registry = find_registry(&config->registries, url->text, &rest);
    char *key;

    memo->has_digest = digest.length > 0;
    memo->is_in_registry = registry != NULL;
    if (registry) {
        memo->rule = &registry->rules[memo->has_digest ? RULE_FOR_VERIFIED : RULE_FOR_CHANGING];
        key = registry_key(registry, rest);
    } else {
        memo->rule = rules_match(config->rules, url, &key);
    }
    if (memo->has_digest)
        path = digest;
    memo->path = table_hash(path.text, path.length);
    memo->key = policy_key_of(key);
    free(key);
}

/* A name that is no URL is its own key. */
static const struct memo *recall(struct keyer *keyer, const char *text)
{
    uint64_t hash = hash_text(text);
    struct memo *memo = &keyer->memos[hash % MEMO_SLOTS];
    struct url url;

    if (memo->url == hash)
        return memo;
    *memo = (struct memo){.url = hash, .key = policy_key_of(text)};
    if (strstr(text, "://") && url_parse(text, &url, &(struct error){0}) == 0) {
        judge_url(keyer->config, &url, memo);
        url_free(&url);
    }
    return memo;
}

static enum refusal find_refusal(const struct config *config, const struct memo *memo,
                                 const struct log_entry *download)
{
    struct address client;

    if (config->bypass.count > 0 && address_parse_host(download->client, &client) &&
        networks_contain(&config->bypass, &client))
        return REFUSAL_BYPASS;
    if (rule_refusal(memo->rule))
        return rule_refusal(memo->rule);
    /* A registry's files are stored whatever their fields say, and its clients may bring tokens. */
    if (memo->is_in_registry && download->refusal != REFUSAL_BYPASS)
        return REFUSAL_NONE;
    return rule_overrides(memo->rule, download->refusal) ? REFUSAL_NONE : download->refusal;
}

struct keying keyer_judge(struct keyer *keyer, const struct log_entry *download)
{
    const struct memo *memo = recall(keyer, download->url);
    struct keying keying = {
        .key = memo->is_in_registry && download->key ? download->key : memo->key,
        .rule = memo->rule,
        .validator = rule_heeds_validators(memo->rule) ? download->validator : NULL,
        .refusal = find_refusal(keyer->config, memo, download),
        .likeness = memo->path,
        /* Only a file that anyone could have fetched stands in for another. */
        .names_digest =
            memo->has_digest && keyer->config->checks_claims && !strchr(download->url, '?'),
    };

    if (memo->path && keying.validator && !memo->has_digest)
        keying.likeness += hash_text(keying.validator);
    return keying;
}
