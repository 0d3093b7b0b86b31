/* Two URLs with equal content whose paths end alike make a *bond* between their *roots*, which are
 * what precedes that ending. Bonds that enough files confirm join roots into families. A host may
 * mirror one tree from here and another from there, so a root joins once for each top directory. */
#include "rules/related.h"

#include <string.h>

#include "base/alloc.h"
#include "base/table.h"
#include "http/path.h"

struct bond {
    struct slice roots[2], directory;
    uint64_t content, bytes;
    bool queries_differ;
};

struct member {
    struct table_link link; /* by root and top directory */
    struct slice root;
    struct member *elder; /* leads to the head of the family, whose elder is itself */
    struct bond *bond;    /* its first */
    size_t family;        /* of a head: the index plus 1 */
};

static int compare_slices(struct slice a, struct slice b)
{
    int order = memcmp(a.text, b.text, MIN(a.length, b.length));

    return order ? order : COMPARE(a.length, b.length);
}

static int by_content(const void *left, const void *right)
{
    const struct sighting *a = *(const struct sighting *const *)left;
    const struct sighting *b = *(const struct sighting *const *)right;

    return a->content != b->content ? COMPARE(a->content, b->content)
                                    : strcmp(a->url.text, b->url.text);
}

static int compare_roots(const struct bond *a, const struct bond *b)
{
    int order = compare_slices(a->roots[0], b->roots[0]);

    return order ? order : compare_slices(a->roots[1], b->roots[1]);
}

static int by_roots_and_content(const void *left, const void *right)
{
    const struct bond *a = left, *b = right;
    int order = compare_roots(a, b);

    return order ? order : COMPARE(a->content, b->content);
}

static int by_falling_bytes(const void *left, const void *right)
{
    const struct family *a = left, *b = right;

    return a->bytes != b->bytes ? COMPARE(b->bytes, a->bytes)
                                : strcmp(a->roots.data, b->roots.data);
}

/* How much of a path can stand in a rule file as it is, in whole segments. */
static size_t plain_length(struct slice path)
{
    size_t length = strspn(path.text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
                                      "0123456789-._~%+=:[]/");

    if (length >= path.length)
        return path.length;
    while (length > 0 && path.text[length] != '/')
        length--;
    return length;
}

/* The length of the whole segments that two paths end with. */
static size_t common_ending(struct slice a, struct slice b)
{
    size_t ending = 0;

    for (size_t i = 1; i <= MIN(a.length, b.length); i++) {
        if (a.text[a.length - i] != b.text[b.length - i])
            break;
        if (a.text[a.length - i] == '/')
            ending = i;
    }
    return ending;
}

static struct slice common_directory(struct slice a, struct slice b)
{
    size_t length = 0;

    for (size_t i = 0; i <= MIN(a.length, b.length); i++) {
        if ((i == a.length || a.text[i] == '/') && (i == b.length || b.text[i] == '/'))
            length = i;
        if (i == a.length || i == b.length || a.text[i] != b.text[i])
            break;
    }
    return (struct slice){a.text, length};
}

static bool make_bond(const struct sighting *const pair[2], struct bond *bond)
{
    struct slice paths[] = {path_of_target(pair[0]->url.target),
                            path_of_target(pair[1]->url.target)};
    size_t ending = common_ending(paths[0], paths[1]);
    const char *start = paths[0].text + paths[0].length - ending;

    if (ending == 0)
        return false;
    *bond = (struct bond){
        .directory = {start, (size_t)((const char *)memrchr(start, '/', ending) - start)},
        .content = pair[0]->content,
        .bytes = pair[0]->size,
        .queries_differ =
            strcmp(paths[0].text + paths[0].length, paths[1].text + paths[1].length) != 0,
    };
    bond->directory.length = plain_length(bond->directory);
    for (size_t i = 0; i < 2; i++) {
        const char *text = pair[i]->url.text;

        bond->roots[i] =
            (struct slice){text, (size_t)(paths[i].text - text) + paths[i].length - ending};
        if (plain_length(bond->roots[i]) < bond->roots[i].length)
            return false;
    }
    return true;
}

/* Bonds each copy to the first of its content. */
static size_t make_bonds(const struct sighting **sightings, size_t count, struct bond *bonds)
{
    size_t made = 0;

    qsort(sightings, count, sizeof *sightings, by_content);
    for (size_t i = 1, first = 0; i < count; i++) {
        if (!sightings[i]->content || sightings[i]->content != sightings[first]->content)
            first = i;
        else
            made += make_bond((const struct sighting *[]){sightings[first], sightings[i]},
                              &bonds[made]);
    }
    return made;
}

static void absorb(struct bond *sum, const struct bond *bond)
{
    sum->directory = common_directory(sum->directory, bond->directory);
    sum->queries_differ |= bond->queries_differ;
    sum->bytes += bond->bytes;
}

/* Leaves one bond for each pair of roots that have enough files in common. */
static size_t merge_bonds(struct bond *bonds, size_t count)
{
    size_t kept = 0;

    qsort(bonds, count, sizeof *bonds, by_roots_and_content);
    for (size_t i = 0; i < count;) {
        struct bond sum = bonds[i];
        size_t files = 1;

        while (++i < count && compare_roots(&sum, &bonds[i]) == 0) {
            files += bonds[i].content != bonds[i - 1].content;
            absorb(&sum, &bonds[i]);
        }
        if (files >= MIN_RELATED_FILES)
            bonds[kept++] = sum;
    }
    return kept;
}

static struct member *head_of(struct member *member)
{
    for (; member->elder != member; member = member->elder)
        member->elder = member->elder->elder;
    return member;
}

/* The head of the family of one of a bond's roots. A new member goes to *end. */
static struct member *enrol(struct table *table, struct member **end, struct bond *bond,
                            size_t side)
{
    struct slice root = bond->roots[side], top = bond->directory;

    if (top.length > 0)
        top.length = MIN(top.length, 1 + strcspn(top.text + 1, "/"));

    uint64_t hash = 3 * table_hash(root.text, root.length) + table_hash(top.text, top.length);
    struct table_link *link = table_find(table, hash);
    if (link)
        return head_of(container_of(link, struct member, link));

    struct member *member = (*end)++;
    *member = (struct member){.root = root, .elder = member, .bond = bond};
    table_insert(table, &member->link, hash);
    return member;
}

/* Each head's bond becomes the sum of its family's. Returns the end of the members. */
static struct member *join(struct bond *bonds, size_t count, struct member *members)
{
    struct table table = {0};
    struct member *end = members;

    for (struct bond *bond = bonds; bond < bonds + count; bond++) {
        struct member *a = enrol(&table, &end, bond, 0), *b = enrol(&table, &end, bond, 1);
        struct member *elder = MIN(a, b), *younger = MAX(a, b);

        younger->elder = elder;
        if (elder->bond != bond)
            absorb(elder->bond, bond);
        if (younger->bond != bond && younger != elder)
            absorb(elder->bond, younger->bond);
    }
    table_free(&table);
    return end;
}

struct family *families_find(const struct sighting **sightings, size_t sighting_count,
                             size_t *count)
{
    struct bond *bonds = xcalloc(sighting_count + 1, sizeof *bonds);
    size_t bond_count = merge_bonds(bonds, make_bonds(sightings, sighting_count, bonds));
    struct member *members = xcalloc(2 * bond_count + 1, sizeof *members);
    struct member *end = join(bonds, bond_count, members);
    struct family *families = xcalloc(bond_count + 1, sizeof *families);

    *count = 0;
    for (struct member *member = members; member < end; member++) {
        struct member *head = head_of(member);
        const struct bond *sum = head->bond;

        if (!head->family) {
            families[*count] = (struct family){
                .directory = xstrndup(sum->directory.text, sum->directory.length),
                .queries_differ = sum->queries_differ,
                .bytes = sum->bytes,
            };
            head->family = ++*count;
        }
        buffer_add(&families[head->family - 1].roots, member->root.text, member->root.length);
        buffer_add_char(&families[head->family - 1].roots, '\0');
    }
    qsort(families, *count, sizeof *families, by_falling_bytes);
    free(members);
    free(bonds);
    return families;
}

void families_free(struct family *families, size_t count)
{
    for (size_t i = 0; i < count; i++) {
        buffer_free(&families[i].roots);
        free(families[i].directory);
    }
    free(families);
}
