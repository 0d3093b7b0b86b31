/* Purges and changes, which reach every node through the directory's log of notices. */
#include <inttypes.h>
#include <semaphore.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "peer/node/private.h"

#define BOOKMARK_FORMAT "lfcache-peers 1 "

enum { EDITION_DIGITS = 16, PURGE_PATIENCE_MS = 3000 };

uint64_t notices_read_bookmark(const char *path)
{
    FILE *file = fopen(path, "re");
    char line[64] = "";

    if (!file)
        return 0;
    bool is_ours = fgets(line, sizeof line, file) &&
                   strncmp(line, BOOKMARK_FORMAT, strlen(BOOKMARK_FORMAT)) == 0;
    fclose(file);
    return is_ours ? strtoull(line + strlen(BOOKMARK_FORMAT), NULL, 10) : 0;
}

/* If this fails, the next run only hears some notices again. */
void notices_bookmark(struct node *node, uint64_t serial)
{
    if (serial == node->bookmark)
        return;
    char *draft = xasprintf("%s.new", node->settings.bookmark_path);
    FILE *file = fopen(draft, "we");

    if (file) {
        fprintf(file, BOOKMARK_FORMAT "%" PRIu64 "\n", serial);
        if (fclose(file) == 0 && rename(draft, node->settings.bookmark_path) == 0)
            node->bookmark = serial;
    }
    free(draft);
}

void node_tell_changed(struct node *node, const char *key, const struct record *successor)
{
    uint64_t edition = successor ? parcel_edition(successor) : 0;
    char *text = xasprintf("%0*" PRIx64 "%s", EDITION_DIGITS, edition, key);

    leases_note_change(node, store_key_hash(key), edition);
    directory_publish(node->client, DIRECTORY_CHANGED, text);
    free(text);
}

struct invalidation {
    struct directory_question question;
    struct node *node;
    char *key;
};

static void invalidate_if_held(struct directory_question *question)
{
    struct invalidation *invalidation = container_of(question, struct invalidation, question);

    if (question->answer.holder_count || question->answer.filler.generation)
        node_tell_changed(invalidation->node, invalidation->key, NULL);
    free(invalidation->key);
    free(invalidation);
}

void node_invalidate(struct node *node, const char *key)
{
    struct invalidation *invalidation = xmalloc(sizeof *invalidation);

    *invalidation = (struct invalidation){
        {.verb = DIRECTORY_LOOK_UP, .unit = store_key_hash(key), .done = invalidate_if_held},
        node,
        xstrdup(key)};
    if (!directory_ask(node->client, &invalidation->question))
        invalidate_if_held(&invalidation->question);
}

static void drop_changed(struct node *node, const char *text)
{
    char digits[EDITION_DIGITS + 1] = "";
    const struct record *record;

    if (strlen(text) <= EDITION_DIGITS)
        return;
    uint64_t edition = strtoull(memcpy(digits, text, EDITION_DIGITS), NULL, 16);
    struct store_query query = {.key = text + EDITION_DIGITS, .may_block = true};

    leases_note_change(node, store_key_hash(query.key), edition);
    forward_out_withdraw(node, query.key);
    store_find(node->settings.store, &query, &record);
    if (record && parcel_edition(record) != edition)
        store_remove(node->settings.store, query.key);
    record_release(&record);
}

void notices_obey(void *context, const struct directory_notice *notice)
{
    struct node *node = context;

    if (notice->kind == DIRECTORY_CHANGED) {
        drop_changed(node, notice->text);
        return;
    }
    forward_out_withdraw(node, NULL);
    node->settings.purge(node->settings.context, notice->kind, notice->text);
}

struct catching_up {
    struct job job;
    struct node *node;
    struct peer_request *request;
};

static void catch_up(struct job *job)
{
    struct catching_up *errand = container_of(job, struct catching_up, job);

    if (directory_catch_up(errand->node->client, PURGE_PATIENCE_MS))
        peer_reply(errand->request, PEER_STATUS_OK, "", 0);
    else
        peer_reply(errand->request, PEER_STATUS_PENDING, "", 0);
    free(errand);
}

static void on_catch_up(void *context, struct peer_request *request)
{
    struct catching_up *errand = xmalloc(sizeof *errand);

    *errand = (struct catching_up){.job.work = catch_up, .node = context, .request = request};
    peer_defer(request);
    pool_submit(errand->node->finders, &errand->job, NULL);
}

struct peer_endpoint notices_endpoint(struct node *node)
{
    return (struct peer_endpoint){CATCH_UP_PATH, 0, on_catch_up, node};
}

struct nudge {
    struct peer_call call;
    struct address_text host;
    sem_t *over;
};

static void on_nudged(struct peer_call *call)
{
    sem_post(container_of(call, struct nudge, call)->over);
}

/* Has every other node fetch its notices now. */
static void nudge_members(struct node *node, struct node_purge_result *result)
{
    size_t count = 0;
    sem_t over;

    sem_init(&over, 0, 0);
    pthread_mutex_lock(&node->lock);
    struct nudge *nudges = xcalloc(node->member_count, sizeof *nudges);
    for (size_t number = 1; number < node->member_count; number++) {
        const struct directory_node *peer = &node->members[number].listing.node;
        struct nudge *nudge = &nudges[count];

        if (!peer->generation)
            continue;
        *nudge = (struct nudge){.call = {.host = nudge->host.text,
                                         .path = CATCH_UP_PATH,
                                         .timeout_ms = PURGE_PATIENCE_MS,
                                         .done = on_nudged},
                                .host = address_format(&peer->address),
                                .over = &over};
        peer_call_start(node->caller, &nudge->call);
        count++;
    }
    pthread_mutex_unlock(&node->lock);
    for (size_t ended = 0; ended < count;)
        ended += sem_wait(&over) == 0;
    for (size_t i = 0; i < count; i++) {
        result->confirmed += nudges[i].call.status == PEER_STATUS_OK;
        peer_call_free(&nudges[i].call);
    }
    result->unconfirmed = count - result->confirmed;
    sem_destroy(&over);
    free(nudges);
}

int node_purge(struct node *node, enum directory_notice_kind kind, const char *text,
               struct node_purge_result *result, struct error *err)
{
    *result = (struct node_purge_result){0};
    forward_out_withdraw(node, NULL);
    if (!directory_publish(node->client, kind, text))
        return error_set(err, "cannot tell the other nodes: %s",
                         strlen(text) >= DIRECTORY_NOTICE_BYTES
                             ? "the text is too long; purge a prefix of it"
                             : "too many purges already wait for the directory");
    result->is_queued = !directory_catch_up(node->client, PURGE_PATIENCE_MS);
    if (!result->is_queued)
        nudge_members(node, result);
    return 0;
}
