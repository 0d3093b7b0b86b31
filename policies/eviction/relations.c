#include "policies/eviction/relations.h"

#include <string.h>

enum { CLIENT_LIMIT = 1 << 16, VISIT_LIMIT = 8 };

/* A file that a client has open, or has closed since it last opened one. */
struct visit {
    struct related_file *file;
    double opened;
    bool closed;
};

struct client {
    struct table_link link;
    struct list recency;
    size_t visit_count;
    struct visit visits[VISIT_LIMIT]; /* oldest first */
};

void relations_init(struct relations *relations)
{
    *relations = (struct relations){.file_slab.item_bytes = sizeof(struct related_file),
                                    .client_slab.item_bytes = sizeof(struct client)};
    list_init(&relations->recent_clients);
}

void relations_free(struct relations *relations)
{
    table_free(&relations->files);
    table_free(&relations->clients);
    slab_free(&relations->file_slab);
    slab_free(&relations->client_slab);
}

static struct related_file *refer_to(struct related_file *file)
{
    file->references++;
    return file;
}

static void let_go(struct relations *relations, struct related_file *file)
{
    if (file && --file->references == 0) {
        table_remove(&relations->files, &file->link);
        slab_return(&relations->file_slab, file);
    }
}

struct related_file *relations_enter(struct relations *relations, uint64_t key)
{
    uint64_t hash = table_hash(&key, sizeof key);
    struct table_link *link = table_find(&relations->files, hash);

    if (link)
        return refer_to(container_of(link, struct related_file, link));

    struct related_file *file = slab_take(&relations->file_slab);

    table_insert(&relations->files, &file->link, hash);
    return refer_to(file);
}

void relations_leave(struct relations *relations, struct related_file *file)
{
    for (int kind = 0; kind < RELATION_KINDS; kind++)
        for (int i = 0; i < RELATION_LIMIT; i++)
            let_go(relations, file->relations[kind][i].other);
    memset(file->relations, 0, sizeof file->relations);
    file->opens = 0;
    let_go(relations, file);
}

/* A new relation takes the place of the weakest. */
static void strengthen(struct relations *relations, struct related_file *file,
                       enum relation_kind kind, struct related_file *other, double weight)
{
    struct relation *list = file->relations[kind], *weakest = list;

    if (file == other || file->opens == 0 || weight <= 0)
        return;
    for (struct relation *relation = list; relation < list + RELATION_LIMIT; relation++) {
        if (relation->other == other) {
            relation->weight += weight;
            return;
        }
        if (relation->weight < weakest->weight)
            weakest = relation;
    }
    let_go(relations, weakest->other);
    *weakest = (struct relation){refer_to(other), weight};
}

static void end_visit(struct relations *relations, struct client *client, size_t index)
{
    let_go(relations, client->visits[index].file);
    memmove(&client->visits[index], &client->visits[index + 1],
            (--client->visit_count - index) * sizeof(struct visit));
}

static void forget_client(struct relations *relations, struct client *client)
{
    while (client->visit_count > 0)
        end_visit(relations, client, client->visit_count - 1);
    table_remove(&relations->clients, &client->link);
    list_remove(&client->recency);
    slab_return(&relations->client_slab, client);
}

static struct client *client_numbered(struct relations *relations, uint64_t number)
{
    uint64_t hash = table_hash(&number, sizeof number);
    struct table_link *link = table_find(&relations->clients, hash);
    struct client *client;

    if (link) {
        client = container_of(link, struct client, link);
        list_remove(&client->recency);
    } else {
        if (relations->clients.count == CLIENT_LIMIT)
            forget_client(relations,
                          list_first(&relations->recent_clients, struct client, recency));
        client = slab_take(&relations->client_slab);
        table_insert(&relations->clients, &client->link, hash);
    }
    list_push_back(&relations->recent_clients, &client->recency);
    return client;
}

void relations_open(struct relations *relations, struct related_file *file, uint64_t client_number,
                    double now)
{
    struct client *client = client_numbered(relations, client_number);

    if (file) {
        file->opens++;
        file->opened = now;
    }
    for (size_t i = client->visit_count; i-- > 0;) {
        if (!client->visits[i].closed)
            continue;
        if (file)
            strengthen(relations, file, PRECURSOR, client->visits[i].file, 1);
        end_visit(relations, client, i);
    }
    if (!file)
        return;
    if (client->visit_count == VISIT_LIMIT)
        end_visit(relations, client, 0);
    client->visits[client->visit_count++] = (struct visit){.file = refer_to(file), .opened = now};
}

void relations_close(struct relations *relations, struct related_file *file, uint64_t client_number,
                     double now)
{
    struct client *client = client_numbered(relations, client_number);
    struct visit *own = client->visits, *end = client->visits + client->visit_count;

    while (own < end && (own->file != file || own->closed))
        own++;
    if (own == end)
        return;
    own->closed = true;
    for (const struct visit *visit = client->visits; visit < end; visit++) {
        double shared_seconds = now - MAX(own->opened, visit->opened);

        if (!visit->closed) {
            strengthen(relations, file, COMPANION, visit->file, shared_seconds);
            strengthen(relations, visit->file, COMPANION, file, shared_seconds);
        }
    }
}

/* Sums weight × (T(other) − T(file)), where T is the time since a file was opened. */
static double weighted_lag(const struct related_file *file, enum relation_kind kind,
                           double *total_weight)
{
    const struct relation *list = file->relations[kind];
    double sum = 0;

    for (int i = 0; i < RELATION_LIMIT && list[i].other; i++) {
        sum += list[i].weight * (file->opened - list[i].other->opened);
        *total_weight += list[i].weight;
    }
    return sum;
}

double relations_precursor_lag(const struct related_file *file)
{
    double times = 0;

    return weighted_lag(file, PRECURSOR, &times) / file->opens;
}

double relations_companion_lag(const struct related_file *file)
{
    double seconds = 0, sum = weighted_lag(file, COMPANION, &seconds);

    return seconds > 0 ? sum / seconds : 0;
}
