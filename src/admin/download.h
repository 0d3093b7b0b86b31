/* An internal request that an operator's command waits for, and reports on as it goes. */
#pragma once

#include "admin/web.h"
#include "http/url.h"

/* Its owner sets the first group. */
struct download {
    struct url url;
    bool is_for_lfcd; /* as in an internal request */
    bool may_reach_loopback;
    const char *accept; /* with this, the body is kept too; or NULL */

    unsigned status;
    struct fields fields;
    struct buffer body;
    struct download_progress {
        uint64_t bytes, size, bytes_fetched;
    } progress;
    struct buffer
        keys; /* of all that it and its subrequests read from the store, each with a NUL */
    bool is_origin_local;
};

/* Fails unless the whole of a 200 came through the store. Either way the caller frees it. */
int download_run(struct download *download, struct inquiry *inquiry, struct error *err);

/* Opens a line of the answer with the download's progress. */
void download_open_report(const struct download_progress *progress, struct buffer *out);

/* Leaves the first group as it is. */
void download_free(struct download *download);
