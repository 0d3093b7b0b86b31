/* The cluster's nodes, as the directory lists them and as this node has found them. */
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/json.h"
#include "base/message.h"
#include "peer/node/private.h"

enum { SUSPECT_MS = 5000, LOST_KEPT_MS = 24 * 3600 * 1000 };

struct numbering {
    struct table_link by_generation;
    uint32_t number;
};

uint32_t members_number(const struct node *node, uint64_t generation)
{
    struct table_link *link = table_find(&node->member_numbers, generation);

    return link ? container_of(link, struct numbering, by_generation)->number : PLACEMENT_NOBODY;
}

static void dismiss(struct node *node, uint32_t number)
{
    struct member *member = &node->members[number];
    struct table_link *link = table_find(&node->member_numbers, member->listing.node.generation);

    table_remove(&node->member_numbers, link);
    free(container_of(link, struct numbering, by_generation));
    placement_lose_peer(node->placement, number);
    struct lost_member *lost = xmalloc(sizeof *lost);
    *lost = (struct lost_member){.listing = member->listing, .lost_ms = clock_monotonic_ms()};
    list_push_back(&node->lost_members, &lost->link);
    *member = (struct member){0};
}

static bool is_same_node(const struct directory_member *a, const struct directory_member *b)
{
    return address_same_host(&a->node.address, &b->node.address) &&
           address_port(&a->node.address) == address_port(&b->node.address);
}

/* A node is back when one with its address is listed. */
static bool is_back(const struct lost_member *lost, const struct directory_reply *reply)
{
    for (size_t i = 0; i < reply->member_count; i++)
        if (is_same_node(&lost->listing, &reply->members[i]))
            return true;
    return false;
}

/* Looks for a free place from *number on. */
static bool enrol(struct node *node, uint64_t generation, uint32_t *number)
{
    while (*number < DIRECTORY_MAX_MEMBERS && node->members[*number].listing.node.generation)
        ++*number;
    if (*number == DIRECTORY_MAX_MEMBERS)
        return false;
    struct numbering *numbering = xcalloc(1, sizeof *numbering);
    numbering->number = *number;
    table_insert(&node->member_numbers, &numbering->by_generation, generation);
    node->member_count = MAX(node->member_count, *number + 1);
    return true;
}

void members_adopt(struct node *node, const struct directory_reply *reply)
{
    int64_t now_ms = clock_monotonic_ms();
    uint32_t vacant = 1;

    for (size_t i = 0; i < reply->member_count; i++) {
        const struct directory_member *listing = &reply->members[i];
        uint64_t generation = listing->node.generation;
        uint32_t number = generation == reply->generation ? 0 : members_number(node, generation);

        if (number == PLACEMENT_NOBODY && !enrol(node, generation, &vacant))
            continue;
        number = number == PLACEMENT_NOBODY ? vacant : number;
        node->members[number].listing = *listing;
        node->members[number].is_listed = true;
        if (now_ms >= node->members[number].suspect_until_ms)
            placement_hear(node->placement, number,
                           (struct placement_status){.weakest = listing->standing.utilization});
    }
    for (uint32_t number = 1; number < node->member_count; number++) {
        if (!node->members[number].is_listed && node->members[number].listing.node.generation)
            dismiss(node, number);
        node->members[number].is_listed = false;
    }
    list_for_each(lost, &node->lost_members, struct lost_member, link)
        if (now_ms - lost->lost_ms > LOST_KEPT_MS || is_back(lost, reply)) {
            list_remove(&lost->link);
            free(lost);
        }
}

void members_free(struct node *node)
{
    table_for_each(link, &node->member_numbers)
        free(container_of(link, struct numbering, by_generation));
    table_free(&node->member_numbers);
    list_for_each(lost, &node->lost_members, struct lost_member, link)
        free(lost);
    free(node->members);
}

bool members_is_suspect(struct node *node, uint64_t generation)
{
    pthread_mutex_lock(&node->lock);
    uint32_t number = members_number(node, generation);
    bool is_suspect =
        number != PLACEMENT_NOBODY && clock_monotonic_ms() < node->members[number].suspect_until_ms;
    pthread_mutex_unlock(&node->lock);
    return is_suspect;
}

void members_note_failure(struct node *node, const struct directory_node *peer,
                          const struct error *err)
{
    bool is_news = true;

    node_add(node, NODE_FAILURES, 1);
    pthread_mutex_lock(&node->lock);
    uint32_t number = members_number(node, peer->generation);
    if (number != PLACEMENT_NOBODY) {
        struct member *member = &node->members[number];

        is_news = strcmp(member->trouble.text, err->text) != 0;
        member->trouble = *err;
        member->suspect_until_ms = clock_monotonic_ms() + SUSPECT_MS;
        placement_lose_peer(node->placement, number);
    }
    pthread_mutex_unlock(&node->lock);
    if (is_news)
        message("peer %s: %s", address_format(&peer->address).text, err->text);
}

void members_note_success(struct node *node, uint64_t generation, uint64_t bytes_received)
{
    pthread_mutex_lock(&node->lock);
    uint32_t number = members_number(node, generation);
    if (number != PLACEMENT_NOBODY) {
        *node->members[number].trouble.text = '\0';
        node->members[number].bytes_received += bytes_received;
    }
    pthread_mutex_unlock(&node->lock);
}

uint64_t members_synced(struct node *node, uint64_t generation)
{
    pthread_mutex_lock(&node->lock);
    uint32_t number = members_number(node, generation);
    uint64_t synced = number == PLACEMENT_NOBODY ? 0 : node->members[number].synced;
    pthread_mutex_unlock(&node->lock);
    return synced;
}

void members_note_sync(struct node *node, uint64_t generation, uint64_t synced)
{
    pthread_mutex_lock(&node->lock);
    uint32_t number = members_number(node, generation);
    if (number != PLACEMENT_NOBODY) {
        *node->members[number].trouble.text = '\0';
        node->members[number].synced = MAX(node->members[number].synced, synced);
    }
    pthread_mutex_unlock(&node->lock);
}

static void report_member(const struct member *member, const char *state, const char *trouble,
                          struct buffer *json)
{
    const struct directory_member *listing = &member->listing;

    json_open(json, NULL, '{');
    json_add_text(json, "name", listing->name);
    json_add_text(json, "address", address_format(&listing->node.address).text);
    json_add_text(json, "state", state);
    json_add_text(json, "trouble", trouble);
    json_add_number(json, "objects", listing->standing.objects);
    json_add_number(json, "bytes_stored", listing->standing.stored_bytes);
    json_add_number(json, "cache_size", listing->standing.capacity_bytes);
    json_add_number(json, "bytes_received", member->bytes_received);
    json_close(json, '}');
}

/* Without the directory there is no news of anyone but its host. */
static void report_peer(const struct member *member, const struct directory_health *directory,
                        struct buffer *json)
{
    if (directory->reachable && *member->trouble.text)
        report_member(member, "failing", member->trouble.text, json);
    else if (directory->reachable)
        report_member(member, "up", NULL, json);
    else if (strcmp(address_format(&member->listing.node.address).text, directory->host) == 0)
        report_member(member, "down", directory->trouble.text, json);
    else
        report_member(member, "unknown", "the directory cannot be reached", json);
}

static void report_lost(const struct lost_member *lost, struct buffer *json)
{
    int64_t minutes = (clock_monotonic_ms() - lost->lost_ms) / 60000;
    char *trouble = xasprintf("it left the cluster %d min ago", (int)minutes);

    report_member(&(struct member){.listing = lost->listing}, "down", trouble, json);
    free(trouble);
}

void node_report(struct node *node, struct buffer *json)
{
    struct directory_health health;

    directory_client_health(node->client, &health);
    json_add_text(json, "node", node->settings.name);
    json_add_text(json, "placement", node->settings.placement->name);
    json_open(json, "directory", '{');
    json_add_text(json, "address", health.host);
    json_add_bool(json, "usable", health.usable);
    json_add_text(json, "trouble", health.usable ? NULL : health.trouble.text);
    json_add_number(json, "backlog", health.backlog);
    json_close(json, '}');
    json_open(json, "peers", '[');
    pthread_mutex_lock(&node->lock);
    if (node->members[0].listing.node.generation)
        report_member(&node->members[0], "self", NULL, json);
    for (size_t number = 1; number < node->member_count; number++)
        if (node->members[number].listing.node.generation)
            report_peer(&node->members[number], &health, json);
    list_for_each(lost, &node->lost_members, struct lost_member, link)
        report_lost(lost, json);
    pthread_mutex_unlock(&node->lock);
    json_close(json, ']');
}
