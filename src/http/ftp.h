/* An FTP server's files and directories, as an HTTP server would offer them. */
#pragma once

#include "http/response.h"

#define FTP_TIME_UNKNOWN INT64_MIN

/* What SIZE and MDTM say. Either may be unknown. */
struct ftp_file {
    uint64_t bytes;
    int64_t modified; /* Unix seconds */
};

/* The head that answers a GET, with the request's conditions and a single range applied. Sets *body
 * to the part of the file that follows, which ends at LENGTH_UNKNOWN if the size is unknown. */
struct response ftp_answer(struct ftp_file file, const struct fields *request, double now,
                           struct span *body);

/* Whether a "USER[:PASSWORD]" opens only what anyone may read. NULL does. */
bool ftp_login_is_anonymous(const char *userinfo);

/* Turns the output of LIST into an HTML page, piece by piece. Zeroed at first. */
struct ftp_listing {
    struct buffer line;
};

void ftp_listing_begin(const char *path, struct buffer *page);
void ftp_listing_add(struct ftp_listing *listing, struct slice piece, struct buffer *page);
void ftp_listing_end(struct ftp_listing *listing, struct buffer *page);
void ftp_listing_free(struct ftp_listing *listing);
