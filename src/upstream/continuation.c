#include "upstream/continuation.h"

#include <string.h>

#include "http/status.h"
#include "http/validator.h"
#include "rules/ruling.h"

void continuation_prepare(const struct known_file *file, struct fields *request)
{
    validator_remove_conditions(request);
    if (file->is_shared)
        fields_remove_each(request, (const char *const[]){"Cache-Control", "Pragma", NULL});
    if (file->if_range)
        fields_add(request, "If-Range", file->if_range);
}

/* RFC 9110, section 15.3.7. */
static bool may_be_terse(const struct fields *request, const struct response *response)
{
    const char *asked = fields_get(request, "If-Range");
    const char *named = validator_strong(&response->fields);

    return response->status == 206 && asked && (!named || strcmp(named, asked) == 0);
}

/* Of a response that has the right version. */
static enum continuation judge_content(const struct known_file *file, bool is_ranged,
                                       uint64_t position, const struct response *response,
                                       const struct content *content)
{
    if (content->length == LENGTH_UNKNOWN)
        return position == 0 || !is_ranged ? CONTINUATION_SOUND : CONTINUATION_GARBLED;
    if (content->length != file->length && is_ranged && response_may_be_fragment(response))
        return CONTINUATION_GARBLED;
    if (content->length != file->length && file->length != LENGTH_UNKNOWN)
        return CONTINUATION_OTHER_FILE;
    return content->span.start <= position && position < content->span.end ? CONTINUATION_SOUND
                                                                           : CONTINUATION_GARBLED;
}

enum continuation continuation_judge(const struct known_file *file, const struct fields *request,
                                     uint64_t position, const struct response *response,
                                     uint64_t body_bytes, struct content *content)
{
    unsigned status = response->status;

    if (status_is_transient(status))
        return CONTINUATION_LATER;
    if (((status == 404 || status == 410) && !rule_pools_urls(file->rule)) || status == 416)
        return CONTINUATION_OTHER_FILE;
    if (status != 200 && status != 206)
        return CONTINUATION_REFUSED;

    enum refusal refusal = file->is_shared ? ruled_refusal(file->rule, response) : REFUSAL_NONE;
    if (refusal == REFUSAL_PRIVATE || refusal == REFUSAL_NO_STORE)
        return CONTINUATION_REFUSED;
    if (!ruled_has_version(file->rule, &response->fields, file->version))
        return may_be_terse(request, response) ? CONTINUATION_TOO_TERSE : CONTINUATION_OTHER_FILE;
    if (!response_content(response, body_bytes, content))
        return CONTINUATION_GARBLED;
    return judge_content(file, fields_get(request, "Range"), position, response, content);
}
