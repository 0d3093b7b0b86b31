/* Moves the files and pins of a cache from the first release to the keys that today's rules give
 * them: these ignore more queries and spellings, and join more mirrors. It runs once, beside the
 * first requests, and from the start again if it was cut short. */
#include <fcntl.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/state.h"
#include "base/thread.h"
#include "modules/modules.h"
#include "proxy/server.h"
#include "rules/ruling.h"
#include "store/manage.h"

#define DONE_FILE "rekeyed"

enum { START_WAITS_NS = 250 * 1000 * 1000, NS_PER_SECOND = 1000 * 1000 * 1000 };

struct rekeying {
    struct store *store;
    const struct rules *rules;
    size_t moved; /* files and pins */
};

static pthread_t thread;
static bool has_thread;
static atomic_bool must_stop;

/* Each is now pinned under both keys, so that no file is without its pin while it moves. */
static void add_pins(struct rekeying *rekeying, struct buffer *outdated)
{
    struct buffer pins = {0};

    store_list_pins(rekeying->store, &pins);
    for (size_t at = 0; at < pins.length; at += strlen(pins.data + at) + 1) {
        const char *old_key = pins.data + at;
        char *key;

        if (rules_rekey(rekeying->rules, old_key, &key)) {
            store_change_pin(rekeying->store, key, true);
            buffer_add(outdated, old_key, strlen(old_key) + 1);
            free(key);
        }
    }
    buffer_free(&pins);
}

static void remove_pins(struct rekeying *rekeying, const struct buffer *pins)
{
    for (size_t at = 0; at < pins->length; at += strlen(pins->data + at) + 1)
        rekeying->moved += store_change_pin(rekeying->store, pins->data + at, false);
}

static bool is_same_variant(const char *variant, const void *wanted)
{
    return strcmp(variant, wanted) == 0;
}

static bool is_plain_url(const char *key)
{
    return strncmp(key, RULE_KEY_PREFIX, strlen(RULE_KEY_PREFIX)) != 0 && !strchr(key, '?');
}

/* Only what the rule would store today may stand for all the URLs that have its key. */
static bool move_name(const struct record *record, const struct rule *rule, const char *key)
{
    struct response head = {0};
    struct buffer meta = {0};
    bool is_moved = false;

    if (response_decode(record->meta, record->meta_bytes, &head) && !rule_refusal(rule) &&
        !ruled_refusal(rule, &head)) {
        if (!head.source && is_plain_url(record->key))
            head.source = xstrdup(record->key);
        response_encode(&head, &meta);
        char *version = record->version ? ruled_version(rule, &head.fields) : NULL;
        is_moved = store_rename(record, &(struct store_offer){.key = key,
                                                              .variant = record->variant,
                                                              .version = version,
                                                              .meta = meta.data,
                                                              .meta_bytes = meta.length});
        free(version);
    }
    response_free(&head);
    buffer_free(&meta);
    return is_moved;
}

static bool visit_name(const struct store_item *item, void *context)
{
    struct rekeying *rekeying = context;
    struct store_query query = {item->name.key, is_same_variant, item->name.variant, true};
    const struct record *record = NULL;
    char *key;
    const struct rule *rule = rules_rekey(rekeying->rules, item->name.key, &key);

    if (rule && store_find(rekeying->store, &query, &record) == STORE_FOUND)
        rekeying->moved += move_name(record, rule, key);
    record_release(&record);
    free(key);
    return !must_stop;
}

/* Returns whether it got to the end, and the index has the changes. */
static bool rekey(struct server *server)
{
    struct config *config = server_config(server);
    struct rekeying rekeying = {server->store, config->rules, 0};
    struct buffer outdated_pins = {0};

    add_pins(&rekeying, &outdated_pins);
    bool is_done =
        store_walk(server->store, visit_name, &rekeying, &(struct error){0}) == 0 && !must_stop;
    if (is_done)
        remove_pins(&rekeying, &outdated_pins);
    if (is_done && rekeying.moved) {
        store_save_pins(server->store);
        message("files and pins moved to this version's keys: %zu", rekeying.moved);
    }
    buffer_free(&outdated_pins);
    config_release(&config);
    return is_done;
}

static void *rekey_once(void *server)
{
    char *path = state_path(DONE_FILE);

    if (access(path, F_OK) < 0 && rekey(server)) {
        int fd = open(path, O_WRONLY | O_CREAT | O_NOFOLLOW | O_CLOEXEC, 0600);

        if (fd >= 0)
            close(fd);
    }
    free(path);
    return NULL;
}

/* A small cache is done before lfcd says that it listens. */
static int start(struct server *server, UNUSED struct error *err)
{
    struct timespec deadline;

    clock_gettime(CLOCK_REALTIME, &deadline);
    deadline.tv_sec += (deadline.tv_nsec + START_WAITS_NS) / NS_PER_SECOND;
    deadline.tv_nsec = (deadline.tv_nsec + START_WAITS_NS) % NS_PER_SECOND;
    must_stop = false;
    thread = thread_start("rekey", rekey_once, server);
    has_thread = pthread_timedjoin_np(thread, NULL, &deadline) != 0;
    return 0;
}

static void drain(UNUSED struct server *server)
{
    must_stop = true;
    if (has_thread)
        pthread_join(thread, NULL);
    has_thread = false;
}

const struct module rekey_module = {.start = start, .drain = drain};
