/* The files of a repository on a Hugging Face hub. */
#include <string.h>

#include "base/alloc.h"
#include "lfcctl/artifacts/listing.h"

enum { MAX_PAGES = 10000 };

/* Clients ask for a file by the commit, or by the revision that they were given. */
static int add_tree(const struct listing *listing, const char *api, char *const roots[2],
                    const char *commit, struct error *err)
{
    char *query = xstrdup("?recursive=true&expand=false");
    int pages = 0;

    for (; query && pages < MAX_PAGES; pages++) {
        json_t *report =
            listing_read(listing, xasprintf("%s/tree/%s%s", api, commit, query), "*/*", err);
        const char *next = strchr(text_of(report, "next"), '?');

        free(query);
        query = next ? xstrdup(next) : NULL;

        json_t *tree = listing_parse(report, err), *entry;
        size_t index;

        if (!tree)
            break;
        json_array_foreach(tree, index,
                           entry) for (size_t i = 0;
                                       i < 2 && strcmp(text_of(entry, "type"), "file") == 0; i++)
            url_list_push(listing->files,
                          path_with(xstrdup(roots[i]), text_of(entry, "path"), "/"));
        json_decref(tree);
        if (!query)
            return 0;
    }
    free(query);
    return pages == MAX_PAGES ? error_set(err, "the model's list of files does not end") : -1;
}

/* [datasets/|spaces/]REPOSITORY[@REVISION] */
int list_model(const struct listing *listing, const char *model, struct error *err)
{
    int length = (int)strcspn(model, "@");
    bool is_typed = strncmp(model, "datasets/", 9) == 0 || strncmp(model, "spaces/", 7) == 0;
    char *revision = path_with(xstrdup(""), model[length] ? model + length + 1 : "main", "");
    char *api =
        xasprintf("/%s/api/%s%.*s", listing->name, is_typed ? "" : "models/", length, model);
    json_t *facts = listing_parse(
        listing_read(listing, xasprintf("%s/revision/%s", api, revision), "*/*", err), err);
    const char *commit = text_of(facts, "sha");
    char *roots[] = {xasprintf("/%s/%.*s/resolve/%s/", listing->name, length, model, commit),
                     xasprintf("/%s/%.*s/resolve/%s/", listing->name, length, model, revision)};
    int rc = -1;

    if (facts && (!*commit || commit[strspn(commit, "0123456789abcdef")]))
        error_set(err, "the hub names no commit for this revision");
    else if (facts)
        rc = add_tree(listing, api, roots, commit, err);
    json_decref(facts);
    free(roots[0]);
    free(roots[1]);
    free(api);
    free(revision);
    return rc;
}
