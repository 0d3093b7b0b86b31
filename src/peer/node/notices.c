/* Purges and changes, which reach every node through the directory's log of notices. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"
#include "base/state.h"
#include "peer/node/private.h"

static const char BOOKMARK_FILE[] = "peers.state";

#define BOOKMARK_FORMAT "lfcache-peers 1 "

enum { EDITION_DIGITS = 16 };

uint64_t notices_read_bookmark(void)
{
    char *path = state_path(BOOKMARK_FILE);
    FILE *file = fopen(path, "re");
    char line[64] = "";

    free(path);
    if (!file)
        return 0;
    bool is_ours = fgets(line, sizeof line, file) &&
                   strncmp(line, BOOKMARK_FORMAT, strlen(BOOKMARK_FORMAT)) == 0;
    fclose(file);
    return is_ours ? strtoull(line + strlen(BOOKMARK_FORMAT), NULL, 10) : 0;
}

/* If this fails, the next run only hears some notices again. */
static void save_bookmark(struct node *node, uint64_t serial)
{
    if (serial == node->bookmark.saved)
        return;
    char *path = state_path(BOOKMARK_FILE), *draft = xasprintf("%s.new", path);
    FILE *file = fopen(draft, "we");

    if (file) {
        fprintf(file, BOOKMARK_FORMAT "%" PRIu64 "\n", serial);
        if (fclose(file) == 0 && rename(draft, path) == 0)
            node->bookmark.saved = serial;
    }
    free(draft);
    free(path);
}

/* A notice is done with once the index on disk shows its effect, or a crash would undo that. The
 * commit that is under way may have begun too early. */
void notices_bookmark(struct node *node, uint64_t serial)
{
    struct bookmark *bookmark = &node->bookmark;

    if (!bookmark->saved) {
        *bookmark = (struct bookmark){.obeyed = serial, .next = serial};
        save_bookmark(node, serial);
    }
    if (!node->ban_count)
        bookmark->obeyed = serial;
    if (bookmark->obeyed == bookmark->saved)
        return;
    uint64_t commits = store_stats(node->settings.store).index_commits;
    if (commits < bookmark->next_commits)
        return;
    save_bookmark(node, bookmark->next);
    bookmark->next = bookmark->obeyed;
    bookmark->next_commits = commits + 2;
}

void notices_save_bookmark(struct node *node)
{
    save_bookmark(node, node->bookmark.obeyed);
}

void node_tell_changed(struct node *node, const char *key, const struct record *successor)
{
    uint64_t edition = successor ? peer_edition(successor) : 0;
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
    if (record && peer_edition(record) != edition)
        store_remove(node->settings.store, query.key);
    record_release(&record);
}

void notices_obey(void *context, const struct directory_notice *notice)
{
    struct node *node = context;

    if (notice->kind == DIRECTORY_CHANGED)
        drop_changed(node, notice->text);
    else
        bans_obey(node, notice, notice->kind == DIRECTORY_PURGE_KEY);
}
