#include "cache/outcome.h"

#include "base/alloc.h"
#include "http/validator.h"

static void keep(char **slot, const char *text)
{
    free(*slot);
    *slot = text ? xstrdup(text) : NULL;
}

void outcome_note_head(struct outcome *outcome, const struct fields *fields)
{
    keep(&outcome->validator, validator_strong(fields));
    keep(&outcome->encoding, fields_get(fields, "Content-Encoding"));
    keep(&outcome->content_type, fields_get(fields, "Content-Type"));
}

static const char *detail_of(const struct outcome *outcome)
{
    if (outcome->error)
        return "error";
    if (outcome->is_from_peer && !outcome->is_stale)
        return "peer";
    return outcome->is_stale ? "stale" : refusal_name(outcome->refusal);
}

void outcome_write_cache_status(const struct outcome *outcome, struct buffer *out)
{
    const char *detail = detail_of(outcome);

    buffer_add_text(out, "lfcache");
    if (outcome->forwarded) {
        buffer_add_text(out, "; fwd=");
        buffer_add_text(out, outcome->forwarded);
    } else if (!outcome->is_own_answer) {
        buffer_add_text(out, "; hit");
    }
    if (outcome->is_from_store && (outcome->origin_status == 304 || outcome->is_stale) &&
        outcome->origin_status)
        buffer_printf(out, "; fwd-status=%u", outcome->origin_status);
    if (outcome->is_stored && !outcome->error)
        buffer_add_text(out, "; stored");
    if (outcome->is_collapsed)
        buffer_add_text(out, "; collapsed");
    if (detail) {
        buffer_add_text(out, "; detail=");
        buffer_add_text(out, detail);
    }
}

const char *outcome_result(const struct outcome *outcome)
{
    if (outcome->error)
        return "error";
    if (outcome->is_tunnel)
        return "tunnel";
    if (!outcome->is_from_store)
        return "pass";
    if (outcome->from_origin)
        return outcome->from_cache || outcome->from_peers ? "partial" : "miss";
    if (outcome->is_stale)
        return "stale";
    if (outcome->origin_status)
        return outcome->origin_status == 304 ? "revalidated" : "miss";
    return "hit";
}

bool outcome_is_hit(const struct outcome *outcome)
{
    return outcome->is_from_store && !outcome->from_origin && !outcome->error &&
           (!outcome->origin_status || outcome->origin_status == 304 || outcome->is_stale);
}

void outcome_free(struct outcome *outcome)
{
    free(outcome->error);
    free(outcome->validator);
    free(outcome->encoding);
    free(outcome->content_type);
}
