/* Runs one Lua script on the shards of a Redis Cluster, or of a single server. A shard is a hash
 * tag, so its keys lie together. Any thread may call. A server that failed is passed over, without
 * a wait, until a probe reaches it or its shards move. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"
#include "base/error.h"

enum { REDIS_SHARDS = 65 };

struct redis_call {
    unsigned shard;
    const char *const *keys; /* KEYS, without the shard's prefix; ends with NULL */
    const char *step;        /* ARGV[1]; with NULL the call is skipped */
    struct buffer data;      /* ARGV[2], and afterwards the string that the script returned */
};

struct redis;

/* `servers` is [[USER]:PASSWORD@]HOST[:PORT][,HOST...]. Nothing connects yet. */
struct redis *redis_open(const char *servers, const char *script, struct error *err);
void redis_close(struct redis *redis);

/* Sends up to REDIS_SHARDS calls before it awaits any. After a failure some may have run. */
int redis_run(struct redis *redis, struct redis_call *calls, size_t count, struct error *err);

/* The same for the one thread that tends: it finds shards that have moved, and tries any server. */
int redis_probe(struct redis *redis, struct redis_call *calls, size_t count, struct error *err);
