/* The files of the packages that a lock file names. */
#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/progress.h"
#include "lfcctl/artifacts/listing.h"

#define SIMPLE_INDEX_TYPES "application/vnd.pypi.simple.v1+json, text/html;q=0.1"

/* `link` begins with one as lfcd writes it into a page. Returns whether the project locks this
 * file. */
static bool add_python_file(const struct listing *listing, const struct locked_project *project,
                            const char *link, const char *hash, bool has_metadata)
{
    char *url = xstrndup(link, strcspn(link, "\"' >")),
         *root = xasprintf("/%s/files/", listing->name);
    const char *path = strstr(url, root), *in_link = strstr(url, "#sha256=");
    bool is_locked = false;

    if (in_link)
        hash = in_link + strlen("#sha256=");
    for (size_t i = 0; path && i < project->hashes.count; i++)
        is_locked |= strcasecmp(hash, project->hashes.items[i]) == 0;
    if (is_locked)
        url_list_push(listing->files, xstrndup(path, strcspn(path, "#")));
    if (is_locked && has_metadata)
        url_list_push(listing->files, xasprintf("%.*s.metadata", (int)strcspn(path, "#"), path));
    free(root);
    free(url);
    return is_locked;
}

static bool add_from_page(const struct listing *listing, const struct locked_project *project,
                          const char *page)
{
    json_t *document = json_loads(page, 0, NULL), *file;
    bool has_any = false;
    size_t index;

    json_array_foreach(json_object_get(document, "files"), index, file)
    {
        const json_t *metadata =
            json_object_get(file, "core-metadata") ?: json_object_get(file, "dist-info-metadata");

        has_any |= add_python_file(listing, project, text_of(file, "url"),
                                   text_of(json_object_get(file, "hashes"), "sha256"),
                                   metadata && !json_is_false(metadata));
    }
    for (const char *tag = page; !document && (tag = strchr(tag, '<'));) {
        size_t length = strcspn(++tag, "<");
        const char *link = memmem(tag, length, "://", 3);

        if (link)
            has_any |=
                add_python_file(listing, project, link, "", memmem(tag, length, "-metadata=", 10));
    }
    json_decref(document);
    return has_any;
}

static int list_projects(const struct listing *listing, const struct lock *lock, struct error *err)
{
    struct progress progress = {0};
    int rc = 0;

    for (size_t i = 0; i < lock->project_count && rc == 0; i++) {
        const struct locked_project *project = &lock->projects[i];
        char *name = path_with(xstrdup(""), project->name, "");

        progress_show(&progress, (double)i / (double)lock->project_count, "reading the index");

        json_t *report = listing_read(listing, xasprintf("/%s/simple/%s/", listing->name, name),
                                      SIMPLE_INDEX_TYPES, err);

        if (!report)
            rc = -1;
        else if (!add_from_page(listing, project, text_of(report, "body")))
            rc = error_set(err, "registry %s has no file of %.80s with one of the lock's hashes",
                           listing->name, project->name);
        json_decref(report);
        free(name);
    }
    progress_hide(&progress);
    return rc;
}

/* A conda package's URL is at the registry, at lfcd, or at some other copy of its channel. */
static const char *conda_path(const struct listing *listing, const char *url)
{
    const char *path = strchrnul(strstr(url, "://") + strlen("://"), '/');
    const char *root = text_of(listing->registry, "path");
    size_t name_length = strlen(listing->name);

    if (strncmp(path, "/t/", strlen("/t/")) == 0) /* a token */
        path = strchrnul(path + strlen("/t/"), '/');
    if (strlen(root) > 1 && strncmp(path, root, strlen(root)) == 0)
        return path + strlen(root);
    path += *path == '/';

    size_t slashes = 0;

    for (const char *c = path; *c; c++)
        slashes += *c == '/';
    return slashes > 2 && strncmp(path, listing->name, name_length) == 0 && path[name_length] == '/'
               ? path + name_length + 1
               : path;
}

int list_lock(const struct listing *listing, const struct lock *lock, struct error *err)
{
    for (size_t i = 0; i < lock->skipped.count; i++) {
        struct buffer shown = {0};

        view_add_text(&shown, lock->skipped.items[i]);
        message("skipping %.200s, which does not come from a registry", buffer_text(&shown));
        buffer_free(&shown);
    }
    for (size_t i = 0; i < lock->paths.count; i++) {
        const char *path = lock->paths.items[i];

        url_list_push(listing->files,
                      path_with(xasprintf("/%s/", listing->name),
                                strcmp(lock->kind, "conda") == 0 ? conda_path(listing, path) : path,
                                "/@!+%~"));
    }
    return list_projects(listing, lock, err);
}
