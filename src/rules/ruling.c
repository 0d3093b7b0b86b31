#include "rules/ruling.h"

#include <math.h>
#include <string.h>

#include "base/alloc.h"
#include "http/validator.h"

static bool is_file(const struct response *response)
{
    return response->status == 200 || response->status == 206;
}

static bool ignores_etag(const struct rule *rule)
{
    return rule && rule->ignores_etag;
}

bool rule_is_fixed(const struct rule *rule)
{
    return rule && rule->content == CONTENT_FIXED;
}

bool rule_is_index(const struct rule *rule)
{
    return rule && rule->kind == KIND_INDEX;
}

bool rule_outlives_origin(const struct rule *rule)
{
    return rule && (rule->kind != KIND_FILE || rule_is_fixed(rule));
}

bool rule_pools_urls(const struct rule *rule)
{
    return rule && (rule->shares || rule->drops_query || rule->ignores_spelling);
}

enum refusal rule_refusal(const struct rule *rule)
{
    return rule && rule->content == CONTENT_NEVER ? REFUSAL_RULE : REFUSAL_NONE;
}

static bool is_directive(enum refusal refusal)
{
    return refusal == REFUSAL_NO_STORE || refusal == REFUSAL_PRIVATE;
}

bool rule_overrides(const struct rule *rule, enum refusal refusal)
{
    if (is_directive(refusal))
        return rule && rule->forces_store;
    return (refusal == REFUSAL_EXPIRED || refusal == REFUSAL_NO_VALIDATOR) &&
           (rule_is_fixed(rule) || rule_is_index(rule));
}

bool rule_heeds_validators(const struct rule *rule)
{
    return !rule_is_fixed(rule) && !ignores_etag(rule);
}

uint64_t ruled_min_file_bytes(const struct rule *rule, uint64_t usual_bytes)
{
    bool is_set = rule && rule->min_file_bytes != RULE_MIN_SIZE_UNSET;
    uint64_t bytes = is_set ? rule->min_file_bytes : usual_bytes;

    return rule_is_fixed(rule) ? MAX(bytes, 1) : bytes;
}

/* Captive portals and failing servers answer 200 with a page of their own. */
static bool is_web_page(const struct response *response)
{
    const char *type = fields_get(&response->fields, "Content-Type");

    return type && slice_is((struct slice){type, strcspn(type, "; \t")}, "text/html");
}

static enum refusal refusal_without_directives(const struct response *response)
{
    struct response bare = response_copy(response);

    fields_remove(&bare.fields, slice_of("Cache-Control"));
    enum refusal refusal = freshness_refusal(&bare);
    response_free(&bare);
    return refusal;
}

/* apt tries several names for an index, and moves on after a 404 but not after a 503. So which of
 * them are absent must outlive the origin too. So does go with the prefixes of a package's path. */
static bool is_lasting_absence(const struct rule *rule, const struct response *response)
{
    return rule && (response->status == 404 || response->status == 410) && !rule_pools_urls(rule) &&
           (rule->keeps_absence || (rule_is_index(rule) && rule->content == CONTENT_REVALIDATE));
}

enum refusal ruled_refusal(const struct rule *rule, const struct response *response)
{
    enum refusal refusal = freshness_refusal(response);

    if (!is_file(response) && !is_lasting_absence(rule, response))
        return rule_pools_urls(rule) || rule_is_index(rule) ? REFUSAL_STATUS : refusal;
    if (rule_is_fixed(rule) && rule->kind == KIND_PACKAGE && is_file(response) &&
        is_web_page(response))
        return REFUSAL_RULE;
    if (is_directive(refusal) && rule_overrides(rule, refusal))
        refusal = refusal_without_directives(response);
    return rule_overrides(rule, refusal) ? REFUSAL_NONE : refusal;
}

struct freshness ruled_freshness(const struct rule *rule, const struct response *response,
                                 double now)
{
    struct freshness freshness = freshness_of(response, now);

    if (!rule)
        return freshness;
    if (rule_is_fixed(rule) && is_file(response)) {
        freshness.lifetime = INFINITY;
        freshness.directives.no_cache = false;
    } else if (rule->kind != KIND_FILE && !freshness.is_stated) {
        freshness.lifetime = 0;
    }
    freshness.directives.no_cache |= rule->content == CONTENT_REVALIDATE;
    freshness.directives.must_revalidate |= rule->confirms;
    return freshness;
}

static char *version_by_date(const struct fields *response)
{
    struct fields untagged = fields_copy(response);

    fields_remove(&untagged, slice_of("ETag"));
    char *version = validator_version(&untagged);
    fields_free(&untagged);
    return version;
}

char *ruled_version(const struct rule *rule, const struct fields *response)
{
    if (!rule_is_fixed(rule))
        return ignores_etag(rule) ? version_by_date(response) : validator_version(response);
    if (!rule->ignores_etag && validator_strong(response))
        return validator_version(response);

    /* No validator holds a line break, so no origin can name this version. */
    const char *coding = fields_get(response, "Content-Encoding");
    return xasprintf("\nfixed\n%s", coding ? coding : "");
}

bool ruled_has_version(const struct rule *rule, const struct fields *response, const char *version)
{
    char *own = ruled_version(rule, response);
    bool is_same = own && version ? strcmp(own, version) == 0 : own == version;

    free(own);
    return is_same;
}

void ruled_ask_about(const struct rule *rule, const struct fields *stored, struct fields *request)
{
    validator_ask_about(stored, request);
    if (ignores_etag(rule) && fields_get(stored, "Last-Modified"))
        fields_remove(request, slice_of("If-None-Match"));
}

bool ruled_confirms(const struct rule *rule, const struct fields *not_modified,
                    const struct fields *stored)
{
    return ignores_etag(rule) || validator_confirms(not_modified, stored);
}

const char *ruled_if_range(const struct rule *rule, const struct fields *stored)
{
    if (!ignores_etag(rule))
        return validator_strong(stored);
    return rule_is_fixed(rule) ? NULL : fields_get(stored, "Last-Modified");
}
