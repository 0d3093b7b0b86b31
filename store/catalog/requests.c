/* A hit does not take the store lock. It leaves notes on a lock-free stack, and whoever next takes
 * the lock applies them in order before doing anything else (after BP-Wrapper: Ding, Jiang and
 * Zhang, 2009). So no decision is made on stale counts, and the lock is taken once for many hits.
 * The monitor sees to it that no note waits longer than a tick. */
#include "base/alloc.h"
#include "base/clock.h"
#include "store/catalog/catalog.h"

enum { NOTES_PER_BATCH = 128 };

struct note {
    struct note *next;
    void (*apply)(struct note *note);
};

/* Holds a reference to its blob. */
struct download {
    struct note begun, ended;
    struct blob *blob;
    struct user user;
    struct policy_access access;
    bool is_request;
    atomic_bool is_over;
    double ended_at;
    uint64_t reached;
};

/* A further range of a download, whose reference it relies on. */
struct part {
    struct note note;
    const struct blob *blob;
    struct policy_access access;
};

struct release {
    struct note note;
    struct blob *blob;
};

static void apply_notes(struct store *store)
{
    struct note *oldest = NULL;

    if (!store->notes)
        return;
    store->note_count = 0;
    for (struct note *note = atomic_exchange(&store->notes, NULL), *next; note; note = next) {
        next = note->next;
        note->next = oldest;
        oldest = note;
    }
    for (struct note *note = oldest, *next; note; note = next) {
        next = note->next;
        note->apply(note);
    }
}

void store_lock(struct store *store)
{
    pthread_mutex_lock(&store->lock);
    apply_notes(store);
}

void store_unlock(struct store *store)
{
    pthread_mutex_unlock(&store->lock);
}

void blob_lock_both(struct blob *blob)
{
    store_lock(blob->store);
    pthread_mutex_lock(&blob->lock);
}

void blob_unlock_both(struct blob *blob)
{
    pthread_mutex_unlock(&blob->lock);
    store_unlock(blob->store);
}

/* The note may be applied, and the blob gone, before this returns. */
static void leave_note(struct blob *blob, struct note *note, void (*apply)(struct note *note))
{
    struct store *store = blob->store;
    bool may_wait = blob->defers_requests;
    struct note *top = store->notes;

    note->apply = apply;
    do
        note->next = top;
    while (!atomic_compare_exchange_weak(&store->notes, &top, note));
    if (!may_wait)
        pthread_mutex_lock(&store->lock);
    else if (++store->note_count < NOTES_PER_BATCH || pthread_mutex_trylock(&store->lock) != 0)
        return;
    apply_notes(store);
    store_unlock(store);
}

static void apply_release(struct note *note)
{
    struct release *release = container_of(note, struct release, note);

    blob_release_locked(release->blob);
    free(release);
}

void blob_release(struct blob **blob)
{
    struct blob *released = *blob;

    *blob = NULL;
    if (!released)
        return;
    for (unsigned count = released->references; count > 1;)
        if (atomic_compare_exchange_weak(&released->references, &count, count - 1))
            return;
    struct release *release = xmalloc(sizeof *release);
    release->blob = released;
    leave_note(released, &release->note, apply_release);
}

void record_release(const struct record **record)
{
    if (!*record)
        return;
    struct blob *blob = (*record)->blob;
    record_put(record_stored(*record));
    blob_release(&blob);
    *record = NULL;
}

static void apply_beginning(struct note *note)
{
    struct download *download = container_of(note, struct download, begun);
    struct blob *blob = download->blob;

    if (!download->is_over) /* most are by now, and then need never be held */
        charge_add_user(blob, &download->user);
    if (download->is_request)
        budget_hit(blob, &download->access);
    download->access = blob->access;
}

struct download *download_begin(struct blob *blob, uint64_t start, uint64_t end,
                                const struct policy_access *access)
{
    struct download *download = xmalloc(sizeof *download);

    *download = (struct download){.blob = blob, .user.range = {.start = start, .end = end}};
    if ((download->is_request = access != NULL))
        download->access = *access;
    blob->references++;
    leave_note(blob, &download->begun, apply_beginning);
    return download;
}

/* A file that is weighed as a whole has had its request counted already. */
static void apply_part(struct note *note)
{
    struct part *part = container_of(note, struct part, note);
    struct split *split = split_of(part->blob->store, part->blob->entry);

    if (split && !part->access.speculative && !part->access.refill)
        split_hit(split, &part->access);
    free(part);
}

void download_add_part(struct download *download, const struct policy_access *part)
{
    struct part *added = xmalloc(sizeof *added);

    *added = (struct part){.blob = download->blob, .access = *part};
    leave_note(download->blob, &added->note, apply_part);
}

static void apply_ending(struct note *note)
{
    struct download *download = container_of(note, struct download, ended);
    struct policy_access access = download->access;
    double seconds = download->ended_at - access.time;

    access.time = download->ended_at;
    if (seconds > 0 && download->reached > download->user.range.start)
        access.bandwidth = (double)(download->reached - download->user.range.start) / seconds;
    budget_end_download(download->blob, &access);
    charge_remove_user(download->blob, &download->user);
    blob_release_locked(download->blob);
    free(download);
}

void download_end(struct download *download, uint64_t reached)
{
    download->ended_at = clock_unix_seconds();
    download->reached = reached;
    download->is_over = true;
    leave_note(download->blob, &download->ended, apply_ending);
}
