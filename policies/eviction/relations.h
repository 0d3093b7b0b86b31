/* What Santhosh and Shi's policies know of files: how often and when each was opened, and how it
 * relates to the others that the same client opens. A file keeps its strongest few relations, and a
 * file that has left the cache is remembered only while something refers to it. */
#pragma once

#include "base/list.h"
#include "base/slab.h"
#include "base/table.h"

enum { RELATION_LIMIT = 4 }; /* of each kind, for each file */

enum relation_kind {
    PRECURSOR, /* weighs the times that this file was the next opened after that one closed */
    COMPANION, /* weighs the seconds for which both were open */
    RELATION_KINDS
};

struct related_file {
    double opened; /* last */
    double opens;
    struct relation {
        struct related_file *other; /* NULL past the last */
        double weight;
    } relations[RELATION_KINDS][RELATION_LIMIT];
    struct table_link link;
    size_t references;
};

struct relations {
    struct table files, clients;
    struct list recent_clients;
    struct slab file_slab, client_slab;
};

void relations_init(struct relations *relations);
void relations_free(struct relations *relations);

/* Bracket a file's stay in the cache. Leaving forgets its count and its own relations. */
struct related_file *relations_enter(struct relations *relations, uint64_t key);
void relations_leave(struct relations *relations, struct related_file *file);

/* `file` is NULL for one that the cache has refused. */
void relations_open(struct relations *relations, struct related_file *file, uint64_t client_number,
                    double now);
void relations_close(struct relations *relations, struct related_file *file, uint64_t client_number,
                     double now);

/* The paper's A and B: by how much the related files have been idle longer than this one. */
double relations_precursor_lag(const struct related_file *file);
double relations_companion_lag(const struct related_file *file);
