#include "admin/purge.h"

#include "admin/subject.h"
#include "store/manage.h"

const char *const purge_kind_names[PURGE_KINDS] = {"url", "prefix", "rule"};

struct purge {
    struct store *store;
    struct config *config;
    const struct rule *rule;
    size_t removed;
};

static int purge_url(struct purge *purge, const char *text, struct error *err)
{
    struct subject subject;

    if (subject_find(&subject, purge->config, text, err) < 0)
        return -1;
    purge->removed = store_remove(purge->store, subject.key);
    /* It may have been stored before its rule was written. */
    if (subject.rule && subject.url.text)
        purge->removed += store_remove(purge->store, subject.url.text);
    subject_free(&subject);
    return 0;
}

static bool has_prefix(const struct store_item *item, void *prefixes)
{
    return key_prefixes_cover(prefixes, item->name.key);
}

static int purge_prefix(struct purge *purge, const char *text, struct error *err)
{
    if (!*text)
        return error_mistake(err, "an empty prefix would purge everything; name one");

    struct key_prefixes prefixes = key_prefixes_of(purge->config, text);
    int rc = store_remove_if(purge->store, has_prefix, &prefixes, &purge->removed, err);

    key_prefixes_free(&prefixes);
    return rc;
}

static bool is_under_rule(const struct store_item *item, void *context)
{
    const struct purge *purge = context;
    struct subject subject;
    struct error ignored;

    if (subject_find(&subject, purge->config, item->name.key, &ignored) < 0)
        return false;

    bool matches = subject.rule == purge->rule;
    subject_free(&subject);
    return matches;
}

static int purge_rule(struct purge *purge, const char *name, struct error *err)
{
    purge->rule = rules_find(purge->config->rules, name);
    if (!purge->rule)
        return error_mistake(err, "there is no rule \"%.80s\"", name);
    return store_remove_if(purge->store, is_under_rule, purge, &purge->removed, err);
}

int purge_files(struct server *server, enum purge_kind kind, const char *text, size_t *removed,
                struct error *err)
{
    struct purge purge = {.store = server->store, .config = server_config(server)};
    int rc = kind == PURGE_URL      ? purge_url(&purge, text, err)
             : kind == PURGE_PREFIX ? purge_prefix(&purge, text, err)
                                    : purge_rule(&purge, text, err);

    *removed = purge.removed;
    config_release(&purge.config);
    return rc;
}
