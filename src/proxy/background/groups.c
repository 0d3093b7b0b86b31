/* Learns which file follows which, and turns the absent members of a group into chores. */
#include "base/alloc.h"
#include "proxy/background/private.h"
#include "proxy/background/recipe.h"
#include "store/blob.h"
#include "store/manage.h"

/* If the thread falls this far behind, further requests teach nothing. */
enum { MAX_UNREAD = 4096 };

/* A request, as the thread learns of it. */
struct sighting {
    struct list link;
    struct address from;
    uint64_t client, key, bytes;
    char *recipe; /* NULL for a file that is not to be fetched ahead */
    enum presence found;
};

static void sighting_free(struct sighting *sighting)
{
    free(sighting->recipe);
    free(sighting);
}

static enum presence presence_in_store(const struct record *record)
{
    if (!record)
        return FILE_ABSENT;
    return record_describe(record).is_speculative ? FILE_AHEAD : FILE_PRESENT;
}

void background_note_request(const struct exchange *exchange, bool is_whole)
{
    struct background *background = exchange->worker->server->background;
    const struct record *record = exchange->stored.record;

    if (exchange->config->group_size < 2 || exchange->stored.response.status != 200)
        return;

    struct sighting *sighting = xmalloc(sizeof *sighting);
    uint64_t length = blob_length(record->blob);

    *sighting = (struct sighting){
        .from = exchange->from,
        .client = lookup_access(exchange, 0).client,
        .key = store_key_hash(record->key),
        .found = exchange->outcome.is_newcomer ? FILE_ABSENT : presence_in_store(record),
    };
    /* Clients that want only parts of a file would leave most of it unused. */
    if (length != STORE_LENGTH_UNKNOWN) {
        sighting->bytes = length;
        sighting->recipe = is_whole ? recipe_write(record, exchange->request.url.text) : NULL;
    }

    pthread_mutex_lock(&background->inbox_lock);
    bool has_room = background->inbox_count < MAX_UNREAD;
    if (has_room) {
        list_push_back(&background->inbox, &sighting->link);
        background->inbox_count++;
    }
    pthread_mutex_unlock(&background->inbox_lock);
    if (has_room)
        loop_post(background->loop, &background->read_inbox);
    else
        sighting_free(sighting);
}

static enum presence presence_of(void *owner, const struct graph_file *file)
{
    struct background *background = owner;

    if (!file->label)
        return FILE_PRESENT;

    const struct record *record = recipe_find(file->label, background->server->store);
    enum presence presence = presence_in_store(record);

    record_release(&record);
    if (presence == FILE_ABSENT && (chore_find(&background->waiting, file->key) ||
                                    chore_find(&background->running, file->key)))
        return FILE_AHEAD;
    return presence;
}

/* The destination guard judges a member as it would the request that it follows. */
static bool fetch(void *owner, const struct graph_file *file)
{
    struct background *background = owner;
    struct chore *chore = chore_create(background, file->key, file->size, file->label);

    chore->errand.from = background->asker;
    chore->errand.is_speculative = true;
    chore_enqueue(chore);
    return true;
}

static void learn(struct background *background, const struct sighting *sighting)
{
    struct aggregator *aggregator = &background->aggregator;
    struct graph_file file = {sighting->key, sighting->recipe ? sighting->bytes : 0,
                              sighting->recipe};
    struct chore *overtaken = chore_find(&background->waiting, sighting->key);

    if (overtaken)
        chore_withdraw(overtaken);
    if (sighting->found == FILE_AHEAD)
        allowance_used(&aggregator->allowance, sighting->bytes);
    else if (sighting->found == FILE_ABSENT)
        allowance_missed(&aggregator->allowance, file.size);
    background->asker = sighting->from;

    pthread_mutex_lock(&background->graph_lock);
    graph_file_load(background);
    aggregator_request(aggregator, sighting->client, &file, sighting->found);
    pthread_mutex_unlock(&background->graph_lock);
    graph_file_note_change(background);
}

static struct sighting *take_sighting(struct background *background)
{
    pthread_mutex_lock(&background->inbox_lock);
    struct sighting *sighting = list_first(&background->inbox, struct sighting, link);
    if (sighting) {
        list_remove(&sighting->link);
        background->inbox_count--;
    }
    pthread_mutex_unlock(&background->inbox_lock);
    return sighting;
}

/* One at a time, so that the reports of chores get their turn. */
static void read_inbox(struct task *task)
{
    struct background *background = container_of(task, struct background, read_inbox);
    struct aggregator *aggregator = &background->aggregator;
    struct sighting *sighting = take_sighting(background);

    if (!sighting)
        return;

    struct config *config = server_config(background->server);

    aggregator->group_size = config->group_size;
    aggregator->min_probability = config->group_probability;
    aggregator->allowance.capacity_bytes = store_stats(background->server->store).capacity_bytes;
    config_release(&config);
    learn(background, sighting);
    sighting_free(sighting);
    chores_advance(background);
    loop_post(background->loop, task);
}

void groups_settle(const struct chore *chore)
{
    struct background *background = chore->background;

    if (chore->result != CHORE_FETCHED)
        allowance_refund(&background->aggregator.allowance, chore->bytes);
    if (chore->result != CHORE_FUTILE)
        return;
    pthread_mutex_lock(&background->graph_lock);
    graph_forget(background->aggregator.graph, chore->key);
    pthread_mutex_unlock(&background->graph_lock);
    graph_file_note_change(background);
}

size_t background_group_of(struct background *background, const char *key,
                           struct follower followers[GROUP_MAX_SIZE - 1])
{
    struct config *config = server_config(background->server);
    struct group group = {0};
    size_t count = 0;

    pthread_mutex_lock(&background->graph_lock);
    if (config->group_size > 1) {
        graph_file_load(background);
        graph_next_group(background->aggregator.graph, store_key_hash(key), config->group_size,
                         config->group_probability, &group);
    }
    for (const struct group_member *member = group.members; member < group.members + group.count;
         member++)
        if (member->file.label)
            followers[count++] = (struct follower){recipe_url(member->file.label),
                                                   member->file.size, member->probability};
    pthread_mutex_unlock(&background->graph_lock);
    config_release(&config);
    return count;
}

void groups_init(struct background *background)
{
    char *const *directories = background->server->config->cache_dirs.items;

    list_init(&background->inbox);
    background->read_inbox.run = read_inbox;
    background->graph_path = xasprintf("%s/successors", directories[0]);
    background->aggregator =
        (struct aggregator){.graph = graph_create(AGGREGATOR_FILES, AGGREGATOR_CLIENTS),
                            .presence = presence_of,
                            .fetch = fetch,
                            .owner = background};
}

void groups_free(struct background *background)
{
    list_for_each(sighting, &background->inbox, struct sighting, link)
        sighting_free(sighting);
    graph_destroy(background->aggregator.graph);
    free(background->graph_path);
}
