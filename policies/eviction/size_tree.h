/* Entries by size, for finding the lowest rank among those of at least some size. A treap (Aragon
 * and Seidel, 1989) whose nodes know the lowest rank below them: each operation takes expected
 * logarithmic time. It uses all of an entry's `state`, and its `slot`. A zeroed tree is empty. */
#pragma once

#include "base/random.h"
#include "policies/eviction/ops.h"

struct size_node {
    struct policy_entry *parent, *children[2];
    uint64_t rank;   /* set by the caller; below UINT64_MAX */
    uint64_t lowest; /* in the subtree */
};

POLICY_ENTRY_STATE(size_node_of, struct size_node)

struct size_tree {
    struct policy_entry *root;
    struct random random;
};

void size_tree_insert(struct size_tree *tree, struct policy_entry *entry);
void size_tree_remove(struct size_tree *tree, struct policy_entry *entry);

/* Call after changing the rank of an entry that is in a tree. */
void size_tree_update(struct policy_entry *entry);

/* NULL if no entry is that large. */
struct policy_entry *size_tree_lowest(const struct size_tree *tree, uint64_t least_size);
