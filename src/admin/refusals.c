#include "admin/refusals.h"

#include <ctype.h>

#include "base/alloc.h"
#include "base/json.h"

struct reason {
    const char *cause, *remedy;
};

static const struct reason reasons[REFUSAL_COUNT] = {
    [REFUSAL_NONE] = {"it has not been requested lately, was requested only through an HTTPS "
                      "tunnel, or has since been evicted or purged",
                      "Fetch it with \"lfcctl prefetch\", and keep it with \"lfcctl pin\"."},
    [REFUSAL_METHOD] = {"the request was not a plain GET",
                        "Nothing needs doing: only downloads are cached."},
    [REFUSAL_AUTHORIZED] = {"the request carried credentials",
                            "If all clients may have these files, give the credentials to a "
                            "mirror instead of to the clients."},
    [REFUSAL_NO_STORE] = {"the request or the response said no-store",
                          "If everyone gets the same file, write a rule with force-store."},
    [REFUSAL_PRIVATE] = {"the origin meant the response for one user",
                         "If everyone gets the same file, write a rule with force-store."},
    [REFUSAL_VARY] = {"the origin said, with Vary, that no two requests get the same response",
                      "Only the origin can change that."},
    [REFUSAL_STATUS] = {"the origin answered with an error or a redirect, and not with a file",
                        "Errors need a corrected URL. Redirects need nothing."},
    [REFUSAL_EXPIRED] = {"the response was stale on arrival, and cannot be revalidated",
                         "If these files never change, write a rule with content = fixed."},
    [REFUSAL_NO_VALIDATOR] = {"the origin sent no usable ETag or Last-Modified, so a change to the "
                              "file would go unnoticed",
                              "If these files never change, write a rule with content = fixed."},
    [REFUSAL_NO_LENGTH] = {"the body's end could not be told from a broken connection",
                           "Ask the origin's operator to send Content-Length."},
    [REFUSAL_BAD_RANGE] = {"the range that was asked for, or the origin's Content-Range, was "
                           "unusable",
                           "Fetch the whole file once with \"lfcctl prefetch\"."},
    [REFUSAL_TOO_SMALL] = {"the file is smaller than min-size",
                           "If such files add up, lower min-size, for all or in a rule."},
    [REFUSAL_TOO_LARGE] = {"the file is too large for cache-size", "Raise cache-size."},
    [REFUSAL_NOT_ADMITTED] = {"the policy preferred other files, or no disk had room",
                              "Pin the files that must stay, or raise cache-size and check the "
                              "disks' free space."},
    [REFUSAL_RULE] = {"a rule says content = never, or expected a package and got a web page",
                      "If that is not meant, override the rule that \"lfcctl explain\" names."},
    [REFUSAL_BYPASS] = {"the request was sent past the cache",
                        "Unless the client is under bypass, check that it and lfcd get the same "
                        "addresses from DNS."},
};

const char *refusal_explanation(enum refusal refusal)
{
    return reasons[refusal].cause;
}

static const char *remedy_for_status(unsigned status)
{
    if (status < 400)
        return "Ask about the URL that it redirects to.";
    if (status == 404 || status == 410)
        return "Check the URL: the origin has no such file.";
    if (status < 500 && status != 429)
        return "Check the URL, and whether it needs credentials or has expired.";
    return "Try again when the origin has recovered.";
}

void refusal_write(struct verdict verdict, struct buffer *out)
{
    const char *cause = reasons[verdict.refusal].cause, *remedy = reasons[verdict.refusal].remedy;
    char *sentence;

    if (verdict.is_error) {
        sentence = xasprintf("The latest request failed, with status %u.", verdict.status);
        remedy = "Run \"lfcctl prefetch\" on it, or read the access log, for the cause.";
    } else if (verdict.refusal == REFUSAL_STATUS && verdict.status >= 300) {
        sentence = xasprintf("The origin answered %u.", verdict.status);
        remedy = remedy_for_status(verdict.status);
    } else {
        sentence = xasprintf("%c%s.", toupper(*cause), cause + 1);
    }
    json_add_text(out, "explanation", sentence);
    json_add_text(out, "remedy", remedy);
    free(sentence);
}
