/* The Hugging Face hub. A file at a revision is a pointer to its content, which is stored once for
 * all revisions, under the path that has its ETag in the revision's place.
 *
 * Clients would fetch through Xet, past lfcd, if they heard of it. */
#include <string.h>

#include "base/alloc.h"
#include "base/json_member.h"
#include "base/size.h"
#include "modules/registry/kind.h"

#define COMMIT_FIELD "X-Repo-Commit"

enum { COMMIT_DIGITS = 40 };

/* Without Xet, the client refuses a larger file. */
static const uint64_t MAX_PLAIN_FILE_BYTES = 50000000000;

static bool edit_entry(struct rewriter *tree UNUSED, json_t *entry)
{
    return count_of(entry, "size") <= MAX_PLAIN_FILE_BYTES &&
           json_object_del(entry, "xetHash") == 0;
}

static const struct index_format tree_format = {&json_syntax, (const char *const[]){"*", NULL},
                                                .edit_json = edit_entry};

static const char *after_segment(const char *path)
{
    path = strchrnul(path, '/');
    return path + (*path == '/');
}

/* What follows "ACTION/" in a path that begins with a repository: OWNER/NAME, or an old bare NAME.
 */
static const char *after_action(const char *path, const char *action)
{
    const char *places[] = {after_segment(after_segment(path)), after_segment(path)};

    for (size_t i = 0; i < ARRAY_LENGTH(places); i++)
        if (strncmp(places[i], action, strlen(action)) == 0)
            return places[i] + strlen(action);
    return NULL;
}

/* REVISION/FILE in the path of a file, or NULL. */
static const char *revision_in(const char *path)
{
    static const char *const typed[] = {"datasets/*", "spaces/*", NULL};

    if (path_matches(path, "api/*"))
        return NULL;
    return after_action(path_matches_any(path, typed) ? after_segment(path) : path, "resolve/");
}

static bool is_hex(const char *text, size_t digits, char end)
{
    return strspn(text, "0123456789abcdef") == digits && text[digits] == end;
}

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    static const char *const apis[] = {"api/models/?*", "api/datasets/?*", "api/spaces/?*", NULL};
    const char *path = resource->path, *revision = revision_in(path);

    if (path_matches_any(path, apis)) {
        const char *repository = after_segment(after_segment(path));

        if (after_action(repository, "tree/"))
            resource->format = &tree_format;
        else if (*after_segment(after_segment(repository)) &&
                 !after_action(repository, "revision/"))
            resource->type = RESOURCE_RELAYED;
        return true;
    }
    if (!revision) {
        resource->type = RESOURCE_RELAYED;
        return true;
    }
    *resource->query = '\0';
    resource->is_pointer = true;
    resource->type = is_hex(revision, COMMIT_DIGITS, '/') ? RESOURCE_FIXED : RESOURCE_CHANGING;
    return true;
}

/* A large file is described by the redirect to its storage, and a small one by its own head. */
static bool describe(const struct response *head, uint64_t length, struct fields *description)
{
    const char *tag = fields_get(&head->fields, "ETag");
    uint64_t size = 0;

    copy_matching_fields(description, &head->fields,
                         (const char *const[]){COMMIT_FIELD, "X-Linked-*", NULL});
    if (head->status == 200 && tag && !fields_get(description, TAG_FIELD))
        fields_add(description, TAG_FIELD, tag);
    if (head->status == 200 && length != LENGTH_UNKNOWN && !fields_get(description, SIZE_FIELD))
        set_number_field(description, SIZE_FIELD, length);

    const char *digits = fields_get(description, SIZE_FIELD);
    if (digits && number_parse(digits, &size) && size > MAX_PLAIN_FILE_BYTES)
        copy_matching_fields(description, &head->fields,
                             (const char *const[]){"X-Xet-*", "Link", NULL});
    return head->status == 200 || (digits && fields_get(description, TAG_FIELD));
}

static bool follow(struct resource *pointer, const struct fields *description)
{
    const char *commit = fields_get(description, COMMIT_FIELD);
    const char *tag = fields_get(description, TAG_FIELD);
    const char *size = fields_get(description, SIZE_FIELD);
    const char *path = pointer->path, *revision = revision_in(path);
    int before = (int)(revision - path);

    if (!commit || !tag || !is_hex(commit, COMMIT_DIGITS, '\0'))
        return false;
    tag += strspn(tag, "W/\"");

    struct slice id = {tag, strcspn(tag, "\"")};
    pointer->digest = digest_of_hex(id);
    pointer->digest.is_of_git_blob = pointer->digest.length == DIGEST_SHA1_BYTES;
    if (pointer->digest.length != DIGEST_BYTES && !pointer->digest.is_of_git_blob) {
        pointer->digest = (struct digest){0};
        id = slice_of(commit);
    }
    if (size)
        number_parse(size, &pointer->digest.stated_bytes);
    pointer->is_behind_pointers = true;
    pointer->upstream_path = xasprintf("%.*s%s/%s", before, path, commit, after_segment(revision));
    replace_text(&pointer->path, xasprintf("%.*s{%.*s}/%s", before, path, (int)id.length, id.text,
                                           after_segment(revision)));
    return true;
}

const struct kind huggingface_kind = {
    .read_only_posts = (const char *const[]){"api/*/paths-info/*", NULL},
    .classify = classify,
    .describe = describe,
    .follow = follow,
    .describes_by_redirect = true,
    .settings =
        (const struct client_setting[]){
            {"hf, transformers and datasets", "export HF_ENDPOINT={url}\n"},
            {0},
        },
};
