#include "upstream/upload.h"

#include <string.h>

/* Less than a client takes in without being asked for more. */
enum { MAX_KEPT_BYTES = 64 * 1024 };

bool upload_is_kept(const struct fetch_plan *plan)
{
    return plan->upload_bytes <= MAX_KEPT_BYTES && method_is_idempotent(plan->method);
}

size_t upload_take(struct attempt *attempt, size_t *offset, char *out, size_t capacity)
{
    struct upload *upload = attempt->plan->upload;
    size_t bytes = MIN(capacity, upload->data.length - *offset);

    attempt_note_progress(attempt);
    attempt->awaits_upload = !bytes && !upload->has_ended;
    if (!bytes)
        return 0;
    memcpy(out, upload->data.data + *offset, bytes);
    if (upload_is_kept(attempt->plan)) {
        *offset += bytes;
        return bytes;
    }
    buffer_consume(&upload->data, bytes);
    attempt->is_unrepeatable = true;
    if (!upload->data.length)
        attempt->events->upload_sent(attempt);
    return bytes;
}
