#include "admin/purge.h"

#include <string.h>

#include "admin/subject.h"
#include "proxy/worker.h"
#include "store/manage.h"

const char *const purge_kind_names[PURGE_KINDS] = {"url", "prefix", "rule"};

/* What is to go. Of the last three members, only the one for its kind is set. */
struct purge {
    enum purge_kind kind;
    struct config *config;
    struct subject subject;
    struct key_prefixes prefixes;
    const struct rule *rule;
};

static int aim(struct purge *purge, struct server *server, const char *text, struct error *err)
{
    if (purge->kind == PURGE_URL)
        return subject_find(&purge->subject, server, purge->config, text, err);
    if (purge->kind == PURGE_RULE) {
        const struct registry *registry =
            registry_named(&purge->config->registries, text, strlen(text));

        purge->rule =
            registry ? &registry->rules[RULE_FOR_CHANGING] : rules_find(purge->config->rules, text);
        return purge->rule
                   ? 0
                   : error_mistake(
                         err,
                         "there is no rule \"%.80s\"; \"lfcctl explain URL\" names a file's rule",
                         text);
    }
    purge->prefixes = key_prefixes_of(server, purge->config, text);
    return *text ? 0 : error_mistake(err, "an empty prefix would purge everything; name one");
}

static void purge_free(struct purge *purge)
{
    subject_free(&purge->subject);
    key_prefixes_free(&purge->prefixes);
    config_release(&purge->config);
}

static bool covers(const struct purge *purge, const char *key)
{
    if (purge->kind == PURGE_RULE)
        return rule_of_key(purge->config, key) == purge->rule;
    if (purge->kind == PURGE_PREFIX)
        return key_prefixes_cover(&purge->prefixes, key);
    for (const char *own = NULL; (own = subject_next_key(&purge->subject, own));)
        if (strcmp(key, own) == 0)
            return true;
    return false;
}

static bool covers_item(const struct store_item *item, void *purge)
{
    return covers(purge, item->name.key);
}

/* The store does not know of a download until the origin has answered. */
static void mark_unanswered(struct worker *worker, void *purge)
{
    list_for_each(transaction, &worker->transactions, struct transaction, link)
        if (transaction->key && covers(purge, transaction->key))
            transaction->is_purged = true;
}

static int carry_out(struct server *server, struct purge *purge, size_t *removed, struct error *err)
{
    const struct subject *subject = &purge->subject;

    server_visit_workers(server, mark_unanswered, purge);
    if (purge->kind != PURGE_URL)
        return store_remove_if(server->store, covers_item, purge, removed, err);
    for (const char *key = NULL; (key = subject_next_key(subject, key));)
        *removed += store_remove(server->store, key);
    /* It may have been stored before its rule was written. */
    if (subject->rule && subject->url.text)
        *removed += store_remove(server->store, subject->url.text);
    return 0;
}

int purge_files(struct server *server, enum purge_kind kind, const char *text, size_t *removed,
                struct error *err)
{
    struct purge purge = {.kind = kind, .config = server_config(server)};

    *removed = 0;

    int rc = aim(&purge, server, text, err) < 0 ? -1 : carry_out(server, &purge, removed, err);
    purge_free(&purge);
    return rc;
}

int purge_check(struct server *server, enum purge_kind kind, const char *text, struct error *err)
{
    struct purge purge = {.kind = kind, .config = server_config(server)};
    int rc = aim(&purge, server, text, err);

    purge_free(&purge);
    return rc;
}

bool purge_covers(struct server *server, enum purge_kind kind, const char *text, const char *key)
{
    struct purge purge = {.kind = kind, .config = server_config(server)};
    bool is_covered = aim(&purge, server, text, &(struct error){0}) == 0 && covers(&purge, key);

    purge_free(&purge);
    return is_covered;
}
