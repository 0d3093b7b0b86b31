#include "admin/subject.h"

#include <errno.h>
#include <string.h>

#include "admin/listed.h"
#include "admin/web.h"
#include "base/alloc.h"

static const struct rule *rule_of_shared_key(const struct config *config, const char *key)
{
    const char *start = key + strlen(RULE_KEY_PREFIX);
    char *name = xstrndup(start, strcspn(start, "/?"));
    const struct rule *rule = rules_find(config->rules, name);

    free(name);
    return rule;
}

int subject_find(struct subject *subject, const struct config *config, const char *text,
                 struct error *err)
{
    *subject = (struct subject){0};
    if (text && strncmp(text, RULE_KEY_PREFIX, strlen(RULE_KEY_PREFIX)) == 0) {
        subject->key = xstrdup(text);
        subject->rule = rule_of_shared_key(config, text);
        return 0;
    }
    if (url_parse(text ? text : "", &subject->url, err) < 0) {
        error_wrap(err, "\"%.200s\" is not a URL", text ? text : "");
        err->code = EINVAL;
        return -1;
    }
    subject->rule = rules_match(config->rules, &subject->url, &subject->key);
    return 0;
}

int subject_of_inquiry(struct subject *subject, const struct inquiry *inquiry, struct error *err)
{
    const char *text = inquiry_argument(inquiry, "url");
    char *unmasked = text ? listed_unmask(inquiry->server->store, text) : NULL;
    int rc = subject_find(subject, inquiry->config, unmasked ? unmasked : text, err);

    free(unmasked);
    return rc;
}

void subject_free(struct subject *subject)
{
    url_free(&subject->url);
    free(subject->key);
}

struct key_prefixes key_prefixes_of(const struct config *config, const char *text)
{
    struct key_prefixes prefixes = {0};
    struct error ignored;
    struct url url;

    buffer_add(&prefixes.texts, text, strlen(text) + 1);
    if (url_parse(text, &url, &ignored) == 0) {
        buffer_add(&prefixes.texts, url.text, strlen(url.text) + 1);
        rules_add_key_prefixes(config->rules, &url, &prefixes.texts);
        url_free(&url);
    }
    return prefixes;
}

bool key_prefixes_cover(const struct key_prefixes *prefixes, const char *key)
{
    const char *end = prefixes->texts.data + prefixes->texts.length;

    for (const char *prefix = prefixes->texts.data; prefix < end; prefix += strlen(prefix) + 1)
        if (strncmp(key, prefix, strlen(prefix)) == 0)
            return true;
    return false;
}

void key_prefixes_free(struct key_prefixes *prefixes)
{
    buffer_free(&prefixes->texts);
}
