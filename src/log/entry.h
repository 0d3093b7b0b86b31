/* One line of a log, whatever its format. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

#include "http/freshness.h"
#include "log/transfer.h"

enum { LOG_DIGEST_BYTES = 32 };

/* No file is larger (256 TiB), so that offsets and sizes can be added. */
#define LOG_LARGEST_BYTES ((uint64_t)1 << 48)

enum log_kind {
    LOG_DOWNLOAD,  /* a successful GET or RETR, of a file or of part of one */
    LOG_ENCRYPTED, /* TLS, QUIC or a tunnel */
    LOG_FOREIGN,   /* a protocol that lfcd does not cache, such as BitTorrent */
    LOG_OTHER,     /* an upload, an error, a redirect, or a reply without a body */
    LOG_TOTALS,    /* only `totals` is set */
    LOG_HOST,      /* one host's small transfers: `url` is the host, and `bytes` their sum */
};

enum log_extent {
    LOG_WHOLE,       /* the file is `bytes` long */
    LOG_ABOUT_WHOLE, /* the same, but `bytes` includes headers */
    LOG_RANGE,       /* `bytes` from `offset` on */
    LOG_PARTS,       /* `bytes` in `parts`, of which there are several */
    LOG_UNPLACED,    /* `bytes` from somewhere in the file */
};

/* Whatever it points to lasts until the next entry is read. */
struct log_entry {
    enum log_kind kind;
    enum log_extent extent;
    double time, duration; /* the start in Unix seconds; the duration is 0 if unknown */
    const char *client;    /* without a port */
    const char *url;       /* or whatever else the log calls the file; "" if unknown */
    const char *service;   /* lancache's label, under which it shares files; or NULL */
    const char *validator; /* or NULL */
    uint64_t key;          /* the hash of a cache key that does not follow from the URL, or 0 */
    uint64_t bytes, offset;
    const struct span *parts;
    size_t part_count;
    uint64_t size;        /* of the whole file, or 0 if unknown */
    bool plain;           /* the log can say no more of a file than its name and size */
    bool from_cache;      /* the duration says nothing about the origin */
    enum refusal refusal; /* why no shared cache may store the reply, whatever its size */
    bool has_digest;      /* of the whole file */
    uint8_t digest[LOG_DIGEST_BYTES];
    const struct totals_record *totals;
};

/* The least size that the file of a download can have. */
static inline uint64_t log_entry_reach(const struct log_entry *entry)
{
    uint64_t reach = entry->part_count ? 0 : entry->offset + entry->bytes;

    for (size_t i = 0; i < entry->part_count; i++)
        reach = MAX(reach, entry->parts[i].end);
    return reach;
}
