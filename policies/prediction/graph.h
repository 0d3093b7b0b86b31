/* The relationship graph of Long, Amer and Burns: which files follow which, and the group of files
 * that is worth fetching along with one. Its memory is bounded: it forgets the files and clients
 * that it saw least recently, and keeps GRAPH_SUCCESSORS successors per file.
 *
 * Callers serialize access. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

enum {
    GRAPH_SUCCESSORS = 8,
    GROUP_MAX_SIZE = 10, /* the file itself included */
    GRAPH_MAX_LABEL_BYTES = 8192,
};

/* The default for graph_group(), as text for an option table. */
#define GROUP_MIN_PROBABILITY "0.4"

struct graph_file {
    uint64_t key; /* names the file across restarts */
    uint64_t size;
    const char *label; /* what the owner needs to fetch it, such as a URL; may be NULL */
};

/* The files likeliest to follow one, the likeliest first. Labels last until the graph changes. */
struct group {
    size_t count;
    struct group_member {
        struct graph_file file;
        double probability;
    } members[GROUP_MAX_SIZE - 1];
};

struct graph;

/* Both limits are at least 1. */
struct graph *graph_create(size_t max_files, size_t max_clients);
void graph_destroy(struct graph *graph);

/* A client requested a file, whose size and label are copied. Asking for the same file again, as
 * for its next range, teaches nothing; nor does a file whose label is too long. */
void graph_record(struct graph *graph, uint64_t client, const struct graph_file *file);

/* Keeps a file out of every group until it is requested again. */
void graph_forget(struct graph *graph, uint64_t key);

/* Finds up to `size` - 1 followers of `key`. A successor's successor counts with the product of the
 * two probabilities. Call it after graph_record(): the request in hand counts as one that had no
 * successor, so that a single sighting gives a probability of 1/2 rather than 1. */
void graph_group(const struct graph *graph, uint64_t key, size_t size, double min_probability,
                 struct group *group);

/* The group that a request for `key` would have, were it recorded now. */
void graph_next_group(const struct graph *graph, uint64_t key, size_t size, double min_probability,
                      struct group *group);

size_t graph_file_count(const struct graph *graph);

/* Appends the files and their successors, but nothing about clients, in a portable form. */
void graph_export(const struct graph *graph, struct buffer *out);

/* Adds what graph_export() wrote. A damaged or foreign image is refused and changes nothing. */
int graph_import(struct graph *graph, const void *image, size_t bytes, struct error *err);
