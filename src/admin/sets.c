#include "admin/sets.h"

#include <pthread.h>
#include <string.h>

#include "base/alloc.h"
#include "http/path.h"
#include "store/manage.h"

/* A membership is PREFIX KEY " " SET. With no SET, it says that only sets pin the key. */
#define PREFIX "set:"

enum { MAX_NAME_BYTES = 100 };

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;

struct membership {
    const char *key, *set;
};

struct memberships {
    struct buffer text;
    struct membership *items;
    size_t count, capacity;
};

int set_check_name(const char *set, struct error *err)
{
    if (strlen(set) <= MAX_NAME_BYTES && path_is_plain_name(set))
        return 0;
    return error_mistake(err, "a set's name is up to %d letters, digits, \"-\", \"_\" and \".\"",
                         MAX_NAME_BYTES);
}

bool set_is_membership(const char *key)
{
    return strncmp(key, PREFIX, strlen(PREFIX)) == 0;
}

/* Returns whether that changed anything. */
static bool change_membership(struct store *store, const char *key, const char *set, bool is_member)
{
    char *pin = xasprintf(PREFIX "%s %s", key, set);
    bool is_change = store_change_pin(store, pin, is_member);

    free(pin);
    return is_change;
}

static struct memberships memberships_of(struct store *store,
                                         int (*compare)(const void *, const void *))
{
    struct memberships all = {0};

    store_list_pins(store, &all.text);
    for (size_t at = 0, bytes; at < all.text.length; at += bytes) {
        char *pin = all.text.data + at, *space = strrchr(pin, ' ');

        bytes = strlen(pin) + 1;
        if (!set_is_membership(pin) || !space || !space[1])
            continue;
        *space = '\0';
        all.items = xgrow(all.items, &all.capacity, all.count + 1, sizeof *all.items);
        all.items[all.count++] = (struct membership){pin + strlen(PREFIX), space + 1};
    }
    if (all.count)
        qsort(all.items, all.count, sizeof *all.items, compare);
    return all;
}

static void memberships_free(struct memberships *all)
{
    buffer_free(&all->text);
    free(all->items);
}

static int by_key(const void *a, const void *b)
{
    return strcmp(((const struct membership *)a)->key, ((const struct membership *)b)->key);
}

static int by_set(const void *a, const void *b)
{
    return strcmp(((const struct membership *)a)->set, ((const struct membership *)b)->set);
}

void set_add(struct store *store, const char *set, const struct buffer *keys)
{
    pthread_mutex_lock(&lock);
    for (size_t at = 0; at < keys->length; at += strlen(keys->data + at) + 1) {
        const char *key = keys->data + at;

        change_membership(store, key, set, true);
        if (store_change_pin(store, key, true))
            change_membership(store, key, "", true);
    }
    pthread_mutex_unlock(&lock);
}

size_t set_remove(struct store *store, const char *set)
{
    pthread_mutex_lock(&lock);

    struct memberships all = memberships_of(store, by_key);
    size_t removed = 0;

    for (size_t i = 0; i < all.count; i++) {
        const struct membership *one = &all.items[i];
        bool is_in_another = (i > 0 && by_key(one - 1, one) == 0) ||
                             (i + 1 < all.count && by_key(one, one + 1) == 0);

        if (strcmp(one->set, set) != 0)
            continue;
        removed += change_membership(store, one->key, set, false);
        if (!is_in_another && change_membership(store, one->key, "", false))
            store_change_pin(store, one->key, false);
    }
    pthread_mutex_unlock(&lock);
    memberships_free(&all);
    store_save_pins(store);
    return removed;
}

void pin_by_hand(struct store *store, const char *key, bool is_pinned)
{
    pthread_mutex_lock(&lock);

    struct memberships all = {0};

    if (!is_pinned)
        all = memberships_of(store, by_key);
    for (size_t i = 0; i < all.count; i++)
        if (strcmp(all.items[i].key, key) == 0)
            change_membership(store, key, all.items[i].set, false);
    change_membership(store, key, "", false);
    store_change_pin(store, key, is_pinned);
    pthread_mutex_unlock(&lock);
    memberships_free(&all);
    store_save_pins(store);
}

void sets_visit(struct store *store, void (*visit)(const char *set, const char *key, void *context),
                void *context)
{
    struct memberships all = memberships_of(store, by_set);

    for (size_t i = 0; i < all.count; i++)
        visit(all.items[i].set, all.items[i].key, context);
    memberships_free(&all);
}
