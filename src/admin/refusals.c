#include "admin/refusals.h"

static const char *const explanations[REFUSAL_COUNT] = {
    [REFUSAL_NONE] = "it has not been requested lately, or has since been evicted or purged",
    [REFUSAL_METHOD] = "the request was not a plain GET",
    [REFUSAL_AUTHORIZED] = "the request carried credentials",
    [REFUSAL_NO_STORE] = "the request or the response said no-store",
    [REFUSAL_PRIVATE] = "the origin meant the response for one user",
    [REFUSAL_VARY] = "the response said Vary: *",
    [REFUSAL_STATUS] = "responses with that status are not stored",
    [REFUSAL_EXPIRED] = "the response was stale on arrival",
    [REFUSAL_NO_VALIDATOR] = "the response had no usable ETag or Last-Modified",
    [REFUSAL_NO_LENGTH] = "the body's end could not be told from a broken connection",
    [REFUSAL_BAD_RANGE] = "the origin's Content-Range was unusable",
    [REFUSAL_TOO_SMALL] = "the file is smaller than min-size",
    [REFUSAL_TOO_LARGE] = "the file is too large for cache-size",
    [REFUSAL_NOT_ADMITTED] = "the policy preferred other files, or no disk had room",
    [REFUSAL_BYPASS] = "the request was sent past the cache",
};

const char *refusal_explanation(enum refusal refusal)
{
    return explanations[refusal] ? explanations[refusal] : "see lfcd(8)";
}
