/* Whatever an FTP server lists, the page holds no markup but lfcd's own. */
#include <assert.h>
#include <string.h>

#include "http/ftp.h"

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    struct ftp_listing listing = {0};
    struct buffer page = {0};

    ftp_listing_add(&listing, (struct slice){data, bytes}, &page);
    for (const char *tag = buffer_text(&page); (tag = strchr(tag, '<')); tag++) {
        if (strncmp(tag, "</a>", strlen("</a>")) == 0)
            continue;
        assert(strncmp(tag, "<a href=\"", strlen("<a href=\"")) == 0);
        tag += strlen("<a href=\"");
        assert(strncmp(tag + strcspn(tag, "\":<> "), "\">", 2) == 0);
    }
    ftp_listing_free(&listing);
    buffer_free(&page);
    return 0;
}
