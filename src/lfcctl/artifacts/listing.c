#include "lfcctl/artifacts/listing.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"

static void keep_last(void *last, json_t *object)
{
    json_decref(*(json_t **)last);
    *(json_t **)last = json_incref(object);
}

json_t *listing_ask(const struct listing *listing, struct call call, struct error *err)
{
    json_t *last = NULL;

    call.socket = listing->invocation->socket;
    call.receive = keep_last;
    call.context = &last;
    if (call_run(&call, err) == 0)
        return last;
    json_decref(last);
    return NULL;
}

json_t *listing_read(const struct listing *listing, char *path, const char *accept,
                     struct error *err)
{
    const char *const more[] = {"read", accept, "set", listing->invocation->set, NULL};
    json_t *report = listing_ask(
        listing,
        (struct call){
            .method = "POST", .path = "/prefetch", .name = "url", .value = path, .more = more},
        err);

    if (!report)
        error_wrap(err, "%.200s", path);
    free(path);
    return report;
}

json_t *listing_parse(json_t *report, struct error *err)
{
    json_error_t failure;
    json_t *document = report ? json_loads(text_of(report, "body"), 0, &failure) : NULL;

    if (report && !document)
        error_set(err, "the registry's answer is not JSON: %s", failure.text);
    json_decref(report);
    return document;
}

static void add_escaped(struct buffer *path, const char *name, const char *kept)
{
    for (const unsigned char *c = (const unsigned char *)name; *c; c++)
        if (isalnum(*c) || strchr("-_.", *c) || strchr(kept, *c))
            buffer_add_char(path, (char)*c);
        else
            buffer_printf(path, "%%%02X", *c);
}

char *path_with(char *start, const char *name, const char *kept)
{
    struct buffer path = {0};

    buffer_add_text(&path, start);
    add_escaped(&path, name, kept);
    free(start);
    return buffer_take(&path);
}
