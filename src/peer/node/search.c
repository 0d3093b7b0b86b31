#include "peer/node/search.h"

#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "peer/node/pull.h"

enum {
    TRIES_PER_ANSWER = 4,
    MAX_SOURCES = 1 + 2 * (TRIES_PER_ANSWER + 1), /* a hint, and two answers with their fillers */
    FIRST_POLL_MS = 2,
    LONGEST_POLL_MS = 50,
    MAX_PENDING_MS = 10000, /* that a filler may take to hear from its origin */
};

struct source {
    struct directory_node node;
    bool is_filler;
};

struct peer_search {
    struct node *node;
    struct loop *loop;
    struct list link;
    uint64_t unit, subject;
    struct file_query query;
    struct seeker *seeker; /* NULL once it fills, or is abandoned */

    struct source sources[MAX_SOURCES];
    size_t source_count, next_source;
    enum directory_intent next_intent; /* DIRECTORY_PEEK for no further question */
    bool may_wait;
    bool is_pending, is_leased; /* see leases_begin() */

    /* `step` runs when the directory or a peer has answered. */
    struct task step;
    bool is_awaiting_answer;
    struct directory_question question;
    struct sync sync; /* with the current source */
    struct peer_call call;
    struct address_text host;
    struct timer poll;
    int64_t poll_ms, pending_ms;
    struct description file;

    const struct record *record;
    struct task wake;
    struct pull pull;
};

static void advance(struct task *task);

static void end_lease(struct peer_search *search, const struct record *record)
{
    if (search->is_pending)
        leases_end(search->node, search->unit, search->is_leased, record);
    search->is_pending = search->is_leased = false;
}

static void destroy(struct peer_search *search, enum writer_outcome outcome)
{
    pull_stop(&search->pull);
    blob_writer_close(&search->pull.writer, outcome);
    end_lease(search, search->record);
    record_release(&search->record);
    loop_cancel_task(search->loop, &search->step);
    loop_cancel_timer(search->loop, &search->poll);
    pthread_mutex_lock(&search->node->lock);
    list_remove(&search->link);
    pthread_mutex_unlock(&search->node->lock);
    if (search->pull.is_forward)
        search->node->forwards_in--;
    peer_call_free(&search->call);
    description_free(&search->file);
    file_query_free(&search->query);
    free(search);
}

static void schedule(struct peer_search *search, void (*step)(struct task *))
{
    search->step.run = step;
    loop_post(search->loop, &search->step);
}

/* True, having freed it, if the search was settled while it awaited an answer. */
static bool is_abandoned(struct peer_search *search)
{
    search->is_awaiting_answer = false;
    if (search->seeker || search->record)
        return false;
    destroy(search, WRITER_LEFT);
    return true;
}

static void add_source(struct peer_search *search, const struct directory_node *node,
                       bool is_filler)
{
    for (size_t i = 0; i < search->source_count; i++)
        if (search->sources[i].node.generation == node->generation &&
            search->sources[i].is_filler >= is_filler)
            return;
    if (node->generation)
        search->sources[search->source_count++] = (struct source){*node, is_filler};
}

static void take_answer(struct task *task)
{
    struct peer_search *search = container_of(task, struct peer_search, step);
    const struct directory_answer *answer = &search->question.answer;
    size_t limit = search->source_count + TRIES_PER_ANSWER;

    search->is_leased = answer->is_leased;
    if (is_abandoned(search))
        return;
    if (!answer->is_leased)
        end_lease(search, NULL);
    if (answer->is_leased || !search->question.answered)
        search->next_intent = DIRECTORY_PEEK;
    if (!answer->total_holders)
        add_source(search, &answer->filler, search->may_wait);
    for (size_t i = 0; i < answer->holder_count && search->source_count < limit; i++)
        if (!members_is_suspect(search->node, answer->holders[i].generation))
            add_source(search, &answer->holders[i], false);
    add_source(search, &answer->filler, search->may_wait);
    schedule(search, advance);
}

static void on_answer(struct directory_question *question)
{
    schedule(container_of(question, struct peer_search, question), take_answer);
}

static bool ask_directory(struct peer_search *search)
{
    enum directory_intent intent = search->next_intent;

    if (intent == DIRECTORY_PEEK)
        return false;
    search->next_intent = intent == DIRECTORY_LEASE ? DIRECTORY_INSIST : DIRECTORY_PEEK;
    search->question = (struct directory_question){
        .verb = DIRECTORY_LOOK_UP, .unit = search->unit, .intent = intent, .done = on_answer};
    leases_begin(search->node, search->unit);
    search->is_pending = true;
    search->is_awaiting_answer = directory_ask(search->node->client, &search->question);
    return search->is_awaiting_answer;
}

static const struct source *current_source(const struct peer_search *search)
{
    return &search->sources[search->next_source - 1];
}

static enum peer_agreement agreement(const struct peer_search *search)
{
    return node_agreement(search->node, &current_source(search)->node.address, search->subject);
}

static void conclude(struct peer_search *search, const struct description *file)
{
    node_add(search->node, file ? NODE_HITS : NODE_MISSES, 1);
    search->seeker->ended(search->seeker, file);
}

/* Accepts the peer's description, or prepares to ask it for another variant. */
static void judge_description(struct peer_search *search)
{
    struct wire wire = wire_reader(search->call.reply.data, search->call.reply.length);
    struct description *file = &search->file;

    description_free(file);
    wire_description(&wire, file);
    bool is_usable = wire_ended(&wire) && sync_holds(search->node, search->sync.synced) &&
                     node_may_share(agreement(search), file->is_public) &&
                     strcmp(buffer_text(&file->key), search->query.key.data) == 0 &&
                     leases_allow_edition(search->node, search->unit, description_edition(file));
    char *variant = is_usable ? search->seeker->variant(search->seeker, file) : NULL;
    bool is_wanted = variant && strcmp(variant, buffer_text(&file->variant)) == 0;

    if (variant && search->query.takes_any_variant) {
        search->query.takes_any_variant = false;
        buffer_add_text(&search->query.variant, variant);
        search->next_source -= !is_wanted;
    }
    free(variant);
    if (is_wanted)
        conclude(search, file);
    else
        schedule(search, advance);
}

static void take_description(struct task *task)
{
    struct peer_search *search = container_of(task, struct peer_search, step);
    const struct source *source = current_source(search);
    unsigned status = search->call.status;

    if (is_abandoned(search))
        return;
    if (status == PEER_STATUS_OK) {
        judge_description(search);
    } else if (status == PEER_STATUS_PENDING && search->pending_ms < MAX_PENDING_MS) {
        search->poll_ms = MIN(MAX(2 * search->poll_ms, FIRST_POLL_MS), LONGEST_POLL_MS);
        search->pending_ms += search->poll_ms;
        search->next_source--;
        loop_set_timer(search->loop, &search->poll, search->poll_ms);
    } else {
        if (status != PEER_STATUS_ABSENT && status != PEER_STATUS_PENDING)
            members_note_failure(search->node, &source->node, &search->call.err);
        /* What the filler could not store, the next one could not either: do not queue up. */
        if (source->is_filler)
            search->next_intent = DIRECTORY_PEEK;
        schedule(search, advance);
    }
}

static void on_description(struct peer_call *call)
{
    schedule(container_of(call, struct peer_search, call), take_description);
}

static void ask_peer(struct peer_search *search, const struct source *source)
{
    peer_call_free(&search->call);
    search->host = address_format(&source->node.address);
    search->call = (struct peer_call){.host = search->host.text,
                                      .path = DESCRIBE_PATH,
                                      .subject = search->subject,
                                      .timeout_ms = search->node->settings.peer_patience_ms,
                                      .done = on_description};
    wire_file_query(&(struct wire){.out = &search->call.body}, &search->query);
    search->is_awaiting_answer = true;
    peer_call_start(search->node->caller, &search->call);
}

static void give_up_filling(struct peer_search *search)
{
    struct blob_writer *writer = search->pull.writer;
    uint64_t position = blob_writer_position(writer);

    leases_note_unavailable(
        search->node, search->unit,
        (struct span){position - position % STORE_BLOCK_BYTES, blob_writer_end(writer)});
    if (search->pull.is_forward)
        store_forget(search->record);
    destroy(search, WRITER_LEFT);
}

static void take_sync(struct task *task)
{
    struct peer_search *search = container_of(task, struct peer_search, step);

    if (is_abandoned(search))
        return;
    if (!search->sync.synced || agreement(search) == PEER_DISAGREE)
        schedule(search, advance);
    else if (search->record)
        pull_start(&search->pull, &search->sync.peer);
    else
        ask_peer(search, current_source(search));
}

static void on_synced(struct sync *sync)
{
    schedule(container_of(sync, struct peer_search, sync), take_sync);
}

static void advance(struct task *task)
{
    struct peer_search *search = container_of(task, struct peer_search, step);

    while (search->next_source < search->source_count) {
        const struct source *source = &search->sources[search->next_source++];

        if (members_is_suspect(search->node, source->node.generation))
            continue;
        search->query.may_wait = source->is_filler;
        search->sync = (struct sync){source->node, .done = on_synced};
        search->is_awaiting_answer = true;
        sync_start(search->node, &search->sync);
        return;
    }
    if (ask_directory(search))
        return;
    if (search->record)
        give_up_filling(search);
    else
        conclude(search, NULL);
}

static void on_poll(struct timer *timer)
{
    schedule(container_of(timer, struct peer_search, poll), advance);
}

static void on_pull_ended(struct pull *pull, enum pull_outcome outcome)
{
    struct peer_search *search = container_of(pull, struct peer_search, pull);

    if (outcome == PULL_FAILED)
        members_note_failure(search->node, &pull->peer, &pull->err);
    if (outcome == PULL_FINISHED || outcome == PULL_UNWANTED)
        destroy(search, outcome == PULL_FINISHED ? WRITER_FINISHED : WRITER_LEFT);
    else
        schedule(search, advance);
}

static void on_wake(struct task *task)
{
    pull_resume(&container_of(task, struct peer_search, wake)->pull);
}

static struct peer_search *create(struct node *node, struct loop *loop, const char *key)
{
    struct peer_search *search = xcalloc(1, sizeof *search);

    search->node = node;
    search->loop = loop;
    search->unit = store_key_hash(key);
    search->subject = node_subject(node, key);
    buffer_add_text(&search->query.key, key);
    search->next_intent = DIRECTORY_LEASE;
    search->poll.expired = on_poll;
    search->wake.run = on_wake;
    search->pull = (struct pull){.node = node,
                                 .loop = loop,
                                 .query = &search->query,
                                 .subject = search->subject,
                                 .ended = on_pull_ended};

    pthread_mutex_lock(&node->lock);
    list_push_back(&node->searches, &search->link);
    uint32_t hint = placement_hint(node->placement, search->unit);
    if (hint != PLACEMENT_NOBODY)
        add_source(search, &node->members[hint].listing.node, false);
    pthread_mutex_unlock(&node->lock);
    return search;
}

static bool may_search(struct node *node)
{
    return node->settings.placement->cooperates && directory_is_usable(node->client);
}

struct peer_search *search_describe(struct node *node, struct loop *loop, const char *key,
                                    struct seeker *seeker)
{
    if (!may_search(node) || strlen(key) > PEER_MAX_MESSAGE_BYTES / 4)
        return NULL;
    struct peer_search *search = create(node, loop, key);

    search->seeker = seeker;
    search->may_wait = seeker->may_wait;
    search->query.takes_any_variant = true;
    schedule(search, advance);
    return search;
}

/* Takes over the reference, and returns what the writer has claimed. */
static struct span start_filling(struct peer_search *search, const struct record *record)
{
    assert(!search->record);
    search->seeker = NULL;
    search->record = record;
    search->query.takes_any_variant = false;
    buffer_truncate(&search->query.variant, 0);
    buffer_add_text(&search->query.variant, record->variant);
    search->query.edition = peer_edition(record);
    search->query.length = blob_length(record->blob);
    if (!search->pull.writer) {
        destroy(search, WRITER_LEFT);
        return (struct span){0};
    }
    schedule(search, advance);
    return (struct span){blob_writer_position(search->pull.writer),
                         blob_writer_end(search->pull.writer)};
}

/* A purge is counted before it removes anything, so either it finds the name or this finds it. */
static const struct record *publish(struct peer_search *search, const struct store_offer *offer)
{
    const struct record *record = blob_publish(search->node->settings.store, offer, search->loop,
                                               &search->wake, &search->pull.writer);

    if (!sync_holds(search->node, search->sync.synced))
        store_forget(record);
    return record;
}

const struct record *search_fill(struct peer_search **handle, struct store_offer *offer,
                                 struct span *claim)
{
    struct peer_search *search = *handle;
    const struct placement_kind *placement = search->node->settings.placement;

    assert(search->seeker && search->sync.synced && !search->is_awaiting_answer);
    *handle = NULL;
    offer->is_unwanted |= !placement->keeps_copy;
    offer->access.midway = placement->copy_is_weak;
    search->next_source--;
    const struct record *record = publish(search, offer);
    *claim = start_filling(search, record_acquire(record));
    return record;
}

void search_settle(struct peer_search **handle, const struct record *record)
{
    struct peer_search *search = *handle;

    *handle = NULL;
    if (!search)
        return;
    search->seeker = NULL;
    if (search->is_awaiting_answer)
        return;
    end_lease(search, record);
    destroy(search, WRITER_LEFT);
}

bool search_gap(struct node *node, struct loop *loop, const struct record *record, bool may_wait,
                struct span *span)
{
    if (!may_search(node) || leases_is_unavailable(node, store_key_hash(record->key), *span))
        return false;
    struct peer_search *search = create(node, loop, record->key);

    search->may_wait = may_wait;
    search->pull.writer = blob_writer_open(record, span->start, span->end, loop, &search->wake);
    *span = start_filling(search, record_acquire(record));
    return span->start < span->end;
}

bool search_collect(struct node *node, const struct store_offer *offer,
                    const struct directory_node *sender, uint64_t synced)
{
    struct peer_search *search = create(node, node->loop, offer->key);

    node->forwards_in++;
    search->sync.synced = synced;
    search->pull.is_forward = true;
    search->next_intent = DIRECTORY_PEEK;
    search->source_count = 0;
    add_source(search, sender, false);
    /* As the unit's filler this node is waited for, instead of the origin. */
    leases_begin(node, search->unit);
    search->is_pending = search->is_leased = true;
    node_announce(node, DIRECTORY_FILLING, search->unit);

    const struct record *record = publish(search, offer);
    bool is_kept = blob_fate(record->blob) == BLOB_KEPT;
    if (!is_kept)
        search->source_count = 0;
    start_filling(search, record);
    return is_kept;
}

void search_end_all(struct node *node)
{
    list_for_each(search, &node->searches, struct peer_search, link)
        destroy(search, WRITER_LEFT);
}
