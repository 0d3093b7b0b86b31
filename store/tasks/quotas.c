/* Setting quotas, and finding the stored files that fall under them. Keys are only in the indexes,
 * so that takes a walk. */
#include "base/alloc.h"
#include "store/tasks/tasks.h"

enum { FILES_PER_TURN = 2048 };

struct finding {
    uint64_t id;
    double last_used;
    struct quota *quota;
};

struct recount {
    struct store *store;
    struct buffer findings;
};

static bool classify(const struct store_item *item, void *context)
{
    struct recount *recount = context;
    struct store *store = recount->store;

    store_lock(store);
    const struct entry *entry = catalog_entry(store, item->blob_id);
    struct finding finding = {item->blob_id, item->last_used, quota_for_key(store, item->name.key)};
    if (entry && finding.quota != quota_of(store, entry))
        buffer_add(&recount->findings, &finding, sizeof finding);
    bool goes_on = !store->is_closing;
    store_unlock(store);
    return goes_on;
}

static int latest_first(const void *left, const void *right)
{
    const struct finding *a = left, *b = right;

    return COMPARE(b->last_used, a->last_used);
}

/* Takes and returns with the store lock. */
static void recount_all(struct store *store)
{
    struct recount recount = {.store = store};
    struct buffer *findings = &recount.findings;
    struct error ignored;
    size_t count = 0;

    store_unlock(store);
    store_walk(store, classify, &recount, &ignored);
    if (findings->length)
        qsort(findings->data, findings->length / sizeof(struct finding), sizeof(struct finding),
              latest_first);
    store_lock(store);
    buffer_for_each(finding, findings, struct finding) {
        struct entry *entry = catalog_entry(store, finding->id);

        if (entry && entry->is_kept)
            quota_join(store, entry, finding->quota, true);
        if (++count % FILES_PER_TURN == 0)
            catalog_pause(store);
    }
    buffer_free(findings);
}

void quotas_recount(struct job *job)
{
    struct store *store = container_of(job, struct store, quotas.counter);

    store_lock(store);
    while (store->quotas.is_count_due && !store->is_closing) {
        store->quotas.is_count_due = false;
        recount_all(store);
        room_enforce(store);
    }
    store->quotas.is_counting = false;
    store_unlock(store);
}

static struct quota *add_quota(struct store *store, const char *label)
{
    struct quota *quota = xcalloc(1, sizeof *quota + strlen(label) + 1);

    memcpy(quota->label, label, strlen(label) + 1);
    list_init(&quota->members);
    list_push_back(&store->quotas.all, &quota->link);
    return quota;
}

void store_set_quotas(struct store *store, const struct store_quota quotas[], size_t count,
                      const char *(*service_of)(const void *context, const char *key),
                      const void *context)
{
    store_lock(store);
    list_for_each(quota, &store->quotas.all, struct quota, link)
        quota->is_set = false;
    for (size_t i = 0; i < count; i++) {
        struct quota *quota = quota_named(store, quotas[i].label);

        if (!quota)
            quota = add_quota(store, quotas[i].label);
        quota->limit_bytes = quotas[i].limit_bytes;
        quota->is_set = true;
    }
    if (count || store->quotas.service_of)
        journal_quota_recount(store);
    store->quotas.service_of = count ? service_of : NULL;
    store->quotas.context = context;
    store_unlock(store);
}

uint64_t store_quota_used_bytes(struct store *store, const char *label)
{
    store_lock(store);
    const struct quota *quota = quota_named(store, label);
    uint64_t bytes = quota ? quota->used_bytes : 0;
    store_unlock(store);
    return bytes;
}
