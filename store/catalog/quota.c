/* The most that a service may hold. One that is at its quota gives up its own least recently used
 * files, whatever the policy. Only a file that is under a quota pays the memory for that order. */
#include <string.h>

#include "base/alloc.h"
#include "store/catalog/catalog.h"

struct member {
    struct table_link by_id;
    struct list link;
    struct entry *entry;
    struct quota *quota;
};

static struct member *member_of(const struct store *store, const struct entry *entry)
{
    return entry->has_quota ? container_of(table_find(&store->quotas.members, entry_id(entry)),
                                           struct member, by_id)
                            : NULL;
}

struct quota *quota_of(const struct store *store, const struct entry *entry)
{
    return entry->has_quota ? member_of(store, entry)->quota : NULL;
}

struct quota *quota_named(const struct store *store, const char *label)
{
    list_for_each(quota, &store->quotas.all, struct quota, link)
        if (strcmp(quota->label, label) == 0)
            return quota;
    return NULL;
}

struct quota *quota_for_key(const struct store *store, const char *key)
{
    const struct quotas *quotas = &store->quotas;
    const char *label = quotas->service_of ? quotas->service_of(quotas->context, key) : NULL;
    struct quota *quota = label ? quota_named(store, label) : NULL;

    return quota && quota->is_set ? quota : NULL;
}

void quota_leave(struct store *store, struct entry *entry)
{
    struct member *member = member_of(store, entry);

    if (!member)
        return;
    member->quota->used_bytes -= entry->policy.size;
    entry->has_quota = false;
    list_remove(&member->link);
    table_remove(&store->quotas.members, &member->by_id);
    slab_return(&store->quotas.member_slab, member);
}

void quota_join(struct store *store, struct entry *entry, struct quota *quota, bool is_oldest)
{
    if (quota == quota_of(store, entry))
        return;
    quota_leave(store, entry);
    if (!quota)
        return;
    struct member *member = slab_take(&store->quotas.member_slab);
    member->entry = entry;
    member->quota = quota;
    quota->used_bytes += entry->policy.size;
    entry->has_quota = true;
    table_insert(&store->quotas.members, &member->by_id, entry_id(entry));
    (is_oldest ? list_push_front : list_push_back)(&quota->members, &member->link);
}

void quota_note_use(const struct store *store, const struct entry *entry)
{
    struct member *member = member_of(store, entry);

    if (!member)
        return;
    list_remove(&member->link);
    list_push_back(&member->quota->members, &member->link);
}

static uint64_t idle_bytes(const struct store *store, const struct entry *entry)
{
    if (entry->is_split)
        return segments_idle_bytes(&split_of(store, entry)->segments);
    return entry->is_held ? 0 : entry->policy.size;
}

static uint64_t missing_bytes(const struct quota *quota, uint64_t bytes)
{
    uint64_t wanted = quota->used_bytes + bytes;

    return quota->is_set ? wanted - MIN(wanted, quota->limit_bytes) : 0;
}

struct policy_entry *quota_next_victim(struct store *store, const struct quota *quota,
                                       uint64_t bytes)
{
    if (!missing_bytes(quota, bytes))
        return NULL;
    list_for_each(member, &quota->members, struct member, link) {
        struct entry *entry = member->entry;
        struct segment *segment =
            entry->is_split ? segments_coldest(store->policy, &split_of(store, entry)->segments)
                            : NULL;

        if (segment)
            return &segment->entry;
        if (!entry->is_split && !entry->is_held)
            return &entry->policy;
    }
    return NULL;
}

bool quota_could_fit(const struct store *store, const struct quota *quota, uint64_t bytes)
{
    uint64_t missing = missing_bytes(quota, bytes);

    if (bytes > quota->limit_bytes && quota->is_set)
        return false;
    list_for_each(member, &quota->members, struct member, link) {
        if (!missing)
            break;
        missing -= MIN(missing, idle_bytes(store, member->entry));
    }
    return !missing;
}

void quotas_free(struct store *store)
{
    list_for_each(quota, &store->quotas.all, struct quota, link)
        free(quota);
    table_free(&store->quotas.members);
    slab_free(&store->quotas.member_slab);
}

void quotas_init(struct store *store)
{
    list_init(&store->quotas.all);
    store->quotas.member_slab.item_bytes = sizeof(struct member);
}
