/* The Hugging Face hub. Its clients would fetch through Xet, past lfcd, if they heard of it. */
#include <string.h>

#include "base/alloc.h"
#include "base/json_member.h"
#include "modules/registry/kind.h"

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

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    static const char *const apis[] = {"api/models/?*", "api/datasets/?*", "api/spaces/?*", NULL};
    static const char *const typed[] = {"datasets/*", "spaces/*", NULL};
    const char *path = resource->path;

    if (path_matches_any(path, apis)) {
        const char *repository = after_segment(after_segment(path));

        if (after_action(repository, "tree/"))
            resource->format = &tree_format;
        else if (*after_segment(after_segment(repository)) &&
                 !after_action(repository, "revision/"))
            resource->type = RESOURCE_RELAYED;
        return true;
    }

    const char *revision =
        after_action(path_matches_any(path, typed) ? after_segment(path) : path, "resolve/");
    if (!revision || path_matches(path, "api/*")) {
        resource->type = RESOURCE_RELAYED;
        return true;
    }
    *resource->query = '\0';
    if (strspn(revision, "0123456789abcdef") == COMMIT_DIGITS && revision[COMMIT_DIGITS] == '/')
        resource->type = RESOURCE_FIXED;
    return true;
}

const struct kind huggingface_kind = {
    .name = "huggingface",
    .read_only_posts = (const char *const[]){"api/*/paths-info/*", NULL},
    .classify = classify,
    .settings =
        (const struct client_setting[]){
            {"hf, transformers and datasets", "export HF_ENDPOINT={url}\n"},
            {0},
        },
};
