#include "lfcctl/artifacts/artifacts.h"

#include <string.h>

#include "lfcctl/artifacts/listing.h"

static int list_for_kind(const struct listing *listing, const struct lock *lock, struct error *err)
{
    const struct invocation *invocation = listing->invocation;
    const char *kind = text_of(listing->registry, "kind");
    const char *needed = invocation->image ? "oci" : (lock->kind ? lock->kind : "huggingface");

    if (strcmp(kind, needed) != 0)
        return error_mistake(err, "this needs a registry of the kind %s, and %s is of the kind %s",
                             needed, listing->name, kind);
    if (invocation->image)
        return list_image(listing, invocation->image, err);
    return invocation->model ? list_model(listing, invocation->model, err)
                             : list_lock(listing, lock, err);
}

int artifacts_list(const struct invocation *invocation, struct url_list *files, struct error *err)
{
    struct listing listing = {invocation, invocation->registry, .files = files};
    struct call call = {
        .method = "GET", .path = "/registry", .name = "name", .value = listing.name};
    struct lock lock = {0};
    int rc = -1;

    if ((!invocation->lock || lock_read(&lock, invocation->lock, err) == 0) &&
        (listing.registry = listing_ask(&listing, call, err)))
        rc = list_for_kind(&listing, &lock, err);
    url_list_drop_repeats(files);
    json_decref(listing.registry);
    lock_free(&lock);
    return rc;
}
