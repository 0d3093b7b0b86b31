/* A rule file either loads or is refused with a reason, and no shared key looks like a URL. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "rules/rules.h"

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    char *text = xstrndup(data, bytes), *key;
    struct error err = {0};
    struct rules *rules = rules_load_text("fuzz", text, &err);
    struct url url;

    assert(rules || *err.text);
    if (rules && url_parse("http://a.example.org/linux/pool/a.deb?b", &url, &err) == 0) {
        const struct rule *rule = rules_match(rules, &url, &key);
        const char *start = rule && rule->shares ? RULE_KEY_PREFIX : "http://a.example.org/";

        assert(strncmp(key, start, strlen(start)) == 0);
        free(key);
        url_free(&url);
    }
    rules_free(rules);
    free(text);
    return 0;
}
