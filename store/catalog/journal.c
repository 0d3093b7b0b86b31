/* Changes that the index has yet to hear of, and other work for the store's threads. */
#include "store/catalog/catalog.h"

void journal_hurry(struct disk *disk)
{
    if (!disk->is_commit_urgent)
        pthread_cond_signal(&disk->has_work);
    disk->is_commit_urgent = true;
}

/* A blob is listed once it has something that could be used after a restart. */
void journal_blob(struct blob *blob)
{
    if (!blob->entry || !blob->entry->is_kept)
        return;
    bool is_complete = blob_is_complete(blob);
    if (!is_complete && !blob->entry->is_in_index && (blob->is_one_shot || !blob->map.block_count))
        return;
    if (!list_is_linked(&blob->unsaved_link))
        list_push_back(&blob->disk->unsaved_blobs, &blob_acquire(blob)->unsaved_link);
    if (is_complete)
        journal_hurry(blob->disk);
}

void journal_everything(struct blob *blob)
{
    pthread_mutex_lock(&blob->lock);
    map_set_unsaved(&blob->map, true);
    pthread_mutex_unlock(&blob->lock);
    list_for_each(record, &blob->records, struct stored_record, link)
        record->is_unsaved = true;
    journal_blob(blob);
}

void journal_usage(struct store *store, struct entry *entry)
{
    uint64_t id = entry_id(entry);

    if (!entry->is_usage_unsaved)
        buffer_add(&store->disks[entry->disk]->used_ids, &id, sizeof id);
    entry->is_usage_unsaved = true;
}

void journal_removal(struct disk *disk, struct removal removal)
{
    buffer_add(&disk->removals, &removal, sizeof removal);
    journal_hurry(disk);
}

void journal_tally(struct blob *blob, uint64_t bytes)
{
    struct store *store = blob->store;
    struct stored_record *record = list_last(&blob->records, struct stored_record, link);

    if (!store->policy_kind->needs_day || !record || blob->access.speculative ||
        blob->access.refill)
        return;
    struct daily_request request = {
        {store->daily.day, {blob->entry->policy.key, bytes, 1}, blob->is_public, record->row},
        record};
    record->references++;
    buffer_add(&store->daily.requests, &request, sizeof request);
}

void journal_merge_candidate(struct store *store, struct merge_candidate candidate)
{
    if (!candidate.fingerprint || store->is_closing)
        return;
    buffer_add(&store->merge_candidates, &candidate, sizeof candidate);
    if (!store->is_merger_due)
        pool_submit(store->helpers, &store->merger, NULL);
    store->is_merger_due = true;
}

void journal_quota_recount(struct store *store)
{
    struct quotas *quotas = &store->quotas;

    if (list_is_empty(&quotas->all) || store->is_closing)
        return;
    if (!quotas->is_counting)
        pool_submit(store->helpers, &quotas->counter, NULL);
    quotas->is_counting = quotas->is_count_due = true;
}
