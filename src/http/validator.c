#include "http/validator.h"

#include <string.h>

#include "base/alloc.h"
#include "http/date.h"

static bool is_weak(const char *tag)
{
    return strncmp(tag, "W/", 2) == 0;
}

static struct slice opaque_part(struct slice tag)
{
    return tag.length >= 2 && is_weak(tag.text) ? (struct slice){tag.text + 2, tag.length - 2}
                                                : tag;
}

static bool tags_match(struct slice a, struct slice b, bool strongly)
{
    if (strongly && (is_weak(a.text) || is_weak(b.text)))
        return false;
    a = opaque_part(a);
    b = opaque_part(b);
    return a.length == b.length && memcmp(a.text, b.text, a.length) == 0;
}

static bool date_in(const struct fields *fields, const char *name, int64_t *date)
{
    return date_parse(fields_get(fields, name), date);
}

/* A file can change twice within the second that its Last-Modified names, so that is strong only
 * once the second is over. */
static bool strong_modification_date(const struct fields *response, int64_t *modified)
{
    int64_t date;

    return date_in(response, "Last-Modified", modified) && date_in(response, "Date", &date) &&
           date > *modified;
}

const char *validator_strong(const struct fields *response)
{
    const char *tag = fields_get(response, "ETag");
    int64_t modified;

    if (tag)
        return *tag && !is_weak(tag) ? tag : NULL;
    return strong_modification_date(response, &modified) ? fields_get(response, "Last-Modified")
                                                         : NULL;
}

char *validator_version(const struct fields *response)
{
    const char *validator = validator_strong(response);
    const char *coding = fields_get(response, "Content-Encoding");

    if (!validator)
        return NULL;
    return coding ? xasprintf("%s\n%s", validator, coding) : xstrdup(validator);
}

bool validator_confirms(const struct fields *not_modified, const struct fields *stored)
{
    const char *new_tag = fields_get(not_modified, "ETag"), *old_tag = fields_get(stored, "ETag");
    int64_t new_date, old_date;

    if (new_tag && old_tag)
        return tags_match(slice_of(new_tag), slice_of(old_tag), false);
    return old_tag || !date_in(not_modified, "Last-Modified", &new_date) ||
           !date_in(stored, "Last-Modified", &old_date) || new_date == old_date;
}

void validator_ask_about(const struct fields *stored, struct fields *request)
{
    const char *tag = fields_get(stored, "ETag"), *modified = fields_get(stored, "Last-Modified");

    if (!tag && !modified)
        return;
    fields_remove_each(request, (const char *const[]){"If-None-Match", "If-Modified-Since", NULL});
    if (tag)
        fields_add(request, "If-None-Match", tag);
    if (modified)
        fields_add(request, "If-Modified-Since", modified);
}

void validator_remove_conditions(struct fields *request)
{
    static const char *const conditions[] = {"If-Match", "If-Modified-Since",   "If-None-Match",
                                             "If-Range", "If-Unmodified-Since", NULL};

    fields_remove_each(request, conditions);
}

static bool lists_tag(const struct fields *request, const char *name, const struct fields *stored,
                      bool strongly)
{
    struct elements elements = {.fields = request, .name = name};
    const char *tag = fields_get(stored, "ETag");

    for (struct slice listed; elements_next(&elements, &listed);)
        if (slice_is(listed, "*") || (tag && tags_match(listed, slice_of(tag), strongly)))
            return true;
    return false;
}

/* Compares the stored response's age with a date in the request; false if either is missing. */
static bool changed_since(const struct fields *request, const char *name,
                          const struct fields *stored, bool *changed)
{
    int64_t since, modified;

    if (!date_in(request, name, &since) ||
        !(date_in(stored, "Last-Modified", &modified) || date_in(stored, "Date", &modified)))
        return false;
    *changed = modified > since;
    return true;
}

unsigned validator_evaluate(const struct fields *request, const struct fields *stored)
{
    bool changed;

    if (fields_get(request, "If-Match")) {
        if (!lists_tag(request, "If-Match", stored, true))
            return 412;
    } else if (fields_get(stored, "Last-Modified") &&
               changed_since(request, "If-Unmodified-Since", stored, &changed) && changed) {
        return 412;
    }
    if (fields_get(request, "If-None-Match"))
        return lists_tag(request, "If-None-Match", stored, false) ? 304 : 200;
    return changed_since(request, "If-Modified-Since", stored, &changed) && !changed ? 304 : 200;
}

bool validator_allows_range(const struct fields *request, const struct fields *stored)
{
    const char *condition = fields_get(request, "If-Range"), *tag = fields_get(stored, "ETag");
    int64_t asked, modified;

    if (!condition)
        return true;
    if (date_parse(condition, &asked))
        return strong_modification_date(stored, &modified) && asked == modified;
    return tag && tags_match(slice_of(condition), slice_of(tag), true);
}
