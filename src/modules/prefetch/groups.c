/* Learns which file follows which, and turns the absent members of a group into downloads. */
#include "base/alloc.h"
#include "modules/prefetch/private.h"
#include "modules/prefetch/recipe.h"
#include "store/blob.h"
#include "store/manage.h"

/* If the thread falls this far behind, further requests teach nothing. */
enum { MAX_UNREAD = 4096 };

/* A request, as the thread learns of it. */
struct observation {
    struct list link;
    struct address from;
    uint64_t client, key, bytes;
    char *recipe; /* NULL for a file that is not to be fetched ahead */
    enum presence found;
};

static void observation_free(struct observation *observation)
{
    free(observation->recipe);
    free(observation);
}

static enum presence presence_in_store(const struct record *record)
{
    if (!record)
        return FILE_ABSENT;
    return record_describe(record).is_speculative ? FILE_AHEAD : FILE_PRESENT;
}

void groups_note_request(struct prefetcher *prefetcher, const struct transaction *transaction,
                         bool is_whole)
{
    const struct record *record = transaction->stored.record;

    if (transaction->config->group_size < 2 || transaction->stored.response.status != 200)
        return;

    struct observation *observation = xmalloc(sizeof *observation);
    uint64_t length = blob_length(record->blob);

    *observation = (struct observation){
        .from = transaction->from,
        .client = transaction_access(transaction, 0).client,
        .key = store_key_hash(record->key),
        .found = transaction->outcome.is_newcomer ? FILE_ABSENT : presence_in_store(record),
    };
    /* Clients that want only parts of a file would leave most of it unused. */
    if (length != STORE_LENGTH_UNKNOWN) {
        observation->bytes = length;
        observation->recipe = is_whole ? recipe_write(record, transaction->request.url.text) : NULL;
    }

    pthread_mutex_lock(&prefetcher->inbox_lock);
    bool has_room = prefetcher->inbox_count < MAX_UNREAD;
    if (has_room) {
        list_push_back(&prefetcher->inbox, &observation->link);
        prefetcher->inbox_count++;
    }
    pthread_mutex_unlock(&prefetcher->inbox_lock);
    if (has_room)
        loop_post(prefetcher->loop, &prefetcher->read_inbox);
    else
        observation_free(observation);
}

static enum presence presence_of(void *owner, const struct graph_file *file)
{
    struct prefetcher *prefetcher = owner;

    if (!file->label)
        return FILE_PRESENT;

    const struct record *record = recipe_find(file->label, prefetcher->server->store);
    enum presence presence = presence_in_store(record);

    record_release(&record);
    if (presence == FILE_ABSENT && (download_find(&prefetcher->waiting, file->key) ||
                                    download_find(&prefetcher->running, file->key)))
        return FILE_AHEAD;
    return presence;
}

static void settle(const struct download *download)
{
    struct prefetcher *prefetcher = download->prefetcher;

    if (download->result != DOWNLOAD_FETCHED)
        allowance_refund(&prefetcher->aggregator.allowance, download->bytes);
    if (download->result != DOWNLOAD_FUTILE)
        return;
    pthread_mutex_lock(&prefetcher->graph_lock);
    graph_forget(prefetcher->aggregator.graph, download->key);
    pthread_mutex_unlock(&prefetcher->graph_lock);
    graph_file_note_change(prefetcher);
}

/* The destination guard judges a member as it would the request that it follows. */
static bool fetch(void *owner, const struct graph_file *file)
{
    struct prefetcher *prefetcher = owner;
    struct download *download = download_create(prefetcher, file->key, file->size, file->label);

    download->internal.from = prefetcher->asker;
    download->internal.purpose = PURPOSE_SPECULATION;
    download->settle = settle;
    download_enqueue(download);
    return true;
}

static void learn(struct prefetcher *prefetcher, const struct observation *observation)
{
    struct aggregator *aggregator = &prefetcher->aggregator;
    struct graph_file file = {observation->key, observation->recipe ? observation->bytes : 0,
                              observation->recipe};
    struct download *overtaken = download_find(&prefetcher->waiting, observation->key);

    if (overtaken)
        download_withdraw(overtaken);
    if (observation->found == FILE_AHEAD)
        allowance_used(&aggregator->allowance, observation->bytes);
    else if (observation->found == FILE_ABSENT)
        allowance_missed(&aggregator->allowance, file.size);
    prefetcher->asker = observation->from;

    pthread_mutex_lock(&prefetcher->graph_lock);
    graph_file_load(prefetcher);
    aggregator_request(aggregator, observation->client, &file, observation->found);
    pthread_mutex_unlock(&prefetcher->graph_lock);
    graph_file_note_change(prefetcher);
}

static struct observation *take_observation(struct prefetcher *prefetcher)
{
    pthread_mutex_lock(&prefetcher->inbox_lock);
    struct observation *observation = list_first(&prefetcher->inbox, struct observation, link);
    if (observation) {
        list_remove(&observation->link);
        prefetcher->inbox_count--;
    }
    pthread_mutex_unlock(&prefetcher->inbox_lock);
    return observation;
}

/* Returns false if there was nothing to learn. */
static bool learn_next(struct prefetcher *prefetcher)
{
    struct aggregator *aggregator = &prefetcher->aggregator;
    struct observation *observation = take_observation(prefetcher);

    if (!observation)
        return false;

    struct config *config = server_config(prefetcher->server);

    aggregator->group_size = config->group_size;
    aggregator->min_probability = config->group_probability;
    aggregator->allowance.capacity_bytes = store_stats(prefetcher->server->store).capacity_bytes;
    config_release(&config);
    learn(prefetcher, observation);
    observation_free(observation);
    return true;
}

/* One at a time, so that the reports of downloads get their turn. */
static void read_inbox(struct task *task)
{
    struct prefetcher *prefetcher = container_of(task, struct prefetcher, read_inbox);

    if (!learn_next(prefetcher))
        return;
    downloads_advance(prefetcher);
    loop_post(prefetcher->loop, task);
}

void groups_catch_up(struct prefetcher *prefetcher)
{
    for (int left = MAX_UNREAD; left && learn_next(prefetcher); left--)
        continue;
}

size_t groups_followers(struct prefetcher *prefetcher, const char *key,
                        struct follower followers[GROUP_MAX_SIZE - 1])
{
    struct config *config = server_config(prefetcher->server);
    struct group group = {0};
    size_t count = 0;

    pthread_mutex_lock(&prefetcher->graph_lock);
    if (config->group_size > 1) {
        graph_file_load(prefetcher);
        graph_next_group(prefetcher->aggregator.graph, store_key_hash(key), config->group_size,
                         config->group_probability, &group);
    }
    for (const struct group_member *member = group.members; member < group.members + group.count;
         member++)
        if (member->file.label)
            followers[count++] = (struct follower){recipe_url(member->file.label),
                                                   member->file.size, member->probability};
    pthread_mutex_unlock(&prefetcher->graph_lock);
    config_release(&config);
    return count;
}

void groups_init(struct prefetcher *prefetcher)
{
    list_init(&prefetcher->inbox);
    prefetcher->read_inbox.run = read_inbox;
    prefetcher->aggregator =
        (struct aggregator){.graph = graph_create(AGGREGATOR_FILES, AGGREGATOR_CLIENTS),
                            .presence = presence_of,
                            .fetch = fetch,
                            .owner = prefetcher};
}

void groups_free(struct prefetcher *prefetcher)
{
    list_for_each(observation, &prefetcher->inbox, struct observation, link)
        observation_free(observation);
    graph_destroy(prefetcher->aggregator.graph);
}
