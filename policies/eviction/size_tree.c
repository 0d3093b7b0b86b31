#include "policies/eviction/size_tree.h"

enum { SMALLER, LARGER };

static uint64_t lowest_in(const struct policy_entry *subtree)
{
    return subtree ? size_node_of(subtree)->lowest : UINT64_MAX;
}

/* Returns whether the subtree's lowest rank changed. */
static bool recompute(struct policy_entry *entry)
{
    struct size_node *node = size_node_of(entry);
    uint64_t before = node->lowest;
    uint64_t below = MIN(lowest_in(node->children[SMALLER]), lowest_in(node->children[LARGER]));

    node->lowest = MIN(node->rank, below);
    return node->lowest != before;
}

void size_tree_update(struct policy_entry *entry)
{
    while (entry && recompute(entry))
        entry = size_node_of(entry)->parent;
}

/* The pointer by which an entry hangs in the tree. */
static struct policy_entry **hook_of(struct size_tree *tree, const struct policy_entry *entry)
{
    struct policy_entry *parent = size_node_of(entry)->parent;

    if (!parent)
        return &tree->root;

    struct policy_entry **children = size_node_of(parent)->children;

    return &children[children[LARGER] == entry];
}

static void hang(struct policy_entry **hook, struct policy_entry *parent,
                 struct policy_entry *entry)
{
    *hook = entry;
    if (entry)
        size_node_of(entry)->parent = parent;
}

static void rotate_up(struct size_tree *tree, struct policy_entry *entry)
{
    struct size_node *node = size_node_of(entry);
    struct policy_entry *parent = node->parent;
    struct size_node *above = size_node_of(parent);
    int side = above->children[LARGER] == entry;

    hang(hook_of(tree, parent), above->parent, entry);
    hang(&above->children[side], parent, node->children[!side]);
    hang(&node->children[!side], entry, parent);
    node->lowest = above->lowest;
    recompute(parent);
}

void size_tree_insert(struct size_tree *tree, struct policy_entry *entry)
{
    struct size_node *node = size_node_of(entry);
    struct policy_entry **hook = &tree->root, *parent = NULL;

    *node = (struct size_node){.rank = node->rank, .lowest = node->rank};
    entry->slot = (uint32_t)random_next(&tree->random); /* its priority */
    while (*hook) {
        parent = *hook;
        size_node_of(parent)->lowest = MIN(size_node_of(parent)->lowest, node->rank);
        hook = &size_node_of(parent)->children[entry->size >= parent->size];
    }
    hang(hook, parent, entry);
    while (node->parent && node->parent->slot < entry->slot)
        rotate_up(tree, entry);
}

void size_tree_remove(struct size_tree *tree, struct policy_entry *entry)
{
    struct size_node *node = size_node_of(entry);
    struct policy_entry **children = node->children;

    while (children[SMALLER] && children[LARGER])
        rotate_up(tree, children[children[LARGER]->slot > children[SMALLER]->slot]);
    hang(hook_of(tree, entry), node->parent, children[children[LARGER] != NULL]);
    size_tree_update(node->parent);
}

struct policy_entry *size_tree_lowest(const struct size_tree *tree, uint64_t least_size)
{
    struct policy_entry *best = NULL;
    uint64_t rank = UINT64_MAX;

    /* The candidates are the large enough entries on one path, and their larger subtrees. */
    for (struct policy_entry *entry = tree->root; entry && lowest_in(entry) < rank;) {
        const struct size_node *node = size_node_of(entry);
        bool large_enough = entry->size >= least_size;

        if (large_enough && MIN(node->rank, lowest_in(node->children[LARGER])) < rank) {
            rank = MIN(node->rank, lowest_in(node->children[LARGER]));
            best = node->rank == rank ? entry : node->children[LARGER];
        }
        entry = node->children[large_enough ? SMALLER : LARGER];
    }
    while (best && size_node_of(best)->rank != rank) {
        struct policy_entry *const *children = size_node_of(best)->children;

        best = children[lowest_in(children[SMALLER]) != rank];
    }
    return best;
}
