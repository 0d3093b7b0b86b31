#include "peer/directory/redis.h"

#include <curl/curl.h>
#include <hiredis.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>

#include "base/alloc.h"

enum {
    DEFAULT_PORT = 6379,
    SLOTS = 16384,
    MAX_SERVERS = 256,
    MAX_IDLE = 24,
    MAX_KEYS = 8,
    SHA1_DIGITS = 40,
};

static const struct timeval patience = {.tv_sec = 1};

struct server {
    char *host;
    int port;
    _Atomic bool down;
    redisContext *idle[MAX_IDLE];
    size_t idle_count;
};

struct redis {
    const char *script;
    char *user, *password;
    pthread_mutex_t lock; /* for `sha` and the idle connections */
    char sha[SHA1_DIGITS + 1];
    _Atomic size_t homes[REDIS_SHARDS];  /* indexes of servers */
    _Atomic bool lost;                   /* `homes` may be out of date */
    size_t server_count, next_informant; /* the probing thread's own */
    struct server servers[MAX_SERVERS];
};

/* The slot of a shard's hash tag: CRC-16/XMODEM, as the Redis Cluster specification has it. */
static long long shard_slot(unsigned shard)
{
    char tag[16];
    uint16_t crc = 0;

    snprintf(tag, sizeof tag, "%u", shard);
    for (const char *c = tag; *c; c++) {
        crc ^= (uint16_t)(*c << 8);
        for (int bit = 0; bit < 8; bit++)
            crc = (uint16_t)(crc << 1) ^ (crc & 0x8000 ? 0x1021 : 0);
    }
    return crc % SLOTS;
}

/* Returns MAX_SERVERS if there is no room. */
static size_t intern_server(struct redis *redis, const char *host, int port)
{
    size_t i = 0;

    while (i < redis->server_count &&
           (redis->servers[i].port != port || strcmp(redis->servers[i].host, host) != 0))
        i++;
    if (i == redis->server_count && i < MAX_SERVERS) {
        redis->servers[i].host = xstrdup(host);
        redis->servers[i].port = port;
        redis->server_count++;
    }
    return i;
}

static void drop_idle(struct redis *redis, struct server *server)
{
    pthread_mutex_lock(&redis->lock);
    while (server->idle_count)
        redisFree(server->idle[--server->idle_count]);
    pthread_mutex_unlock(&redis->lock);
}

/* Returns the reply if it has the wanted type, and otherwise frees it and says what went wrong. */
static redisReply *expect(const struct server *server, const redisContext *context,
                          redisReply *reply, int type, struct error *err)
{
    if (reply && reply->type == type)
        return reply;
    error_set(err, "Redis at %s:%d: %s", server->host, server->port,
              !context                           ? "out of memory"
              : !reply                           ? context->errstr
              : reply->type == REDIS_REPLY_ERROR ? reply->str
                                                 : "unexpected reply");
    freeReplyObject(reply);
    return NULL;
}

/* Logs in and loads the script. */
static bool greet(struct redis *redis, struct server *server, redisContext *context,
                  struct error *err)
{
    redisReply *reply;

    if (redis->password) {
        reply = *redis->user ? redisCommand(context, "AUTH %s %s", redis->user, redis->password)
                             : redisCommand(context, "AUTH %s", redis->password);
        if (!expect(server, context, reply, REDIS_REPLY_STATUS, err))
            return false;
        freeReplyObject(reply);
    }
    reply = redisCommand(context, "SCRIPT LOAD %s", redis->script);
    if (!expect(server, context, reply, REDIS_REPLY_STRING, err))
        return false;
    pthread_mutex_lock(&redis->lock);
    if (!*redis->sha)
        snprintf(redis->sha, sizeof redis->sha, "%s", reply->str);
    pthread_mutex_unlock(&redis->lock);
    freeReplyObject(reply);
    return true;
}

static redisContext *acquire(struct redis *redis, struct server *server, struct error *err)
{
    pthread_mutex_lock(&redis->lock);
    redisContext *context = server->idle_count ? server->idle[--server->idle_count] : NULL;
    pthread_mutex_unlock(&redis->lock);
    if (context)
        return context;

    context = redisConnectWithTimeout(server->host, server->port, patience);
    if (!context || context->err || redisSetTimeout(context, patience) != REDIS_OK)
        expect(server, context, NULL, 0, err);
    else if (greet(redis, server, context, err))
        return context;
    redisFree(context);
    server->down = true;
    return NULL;
}

/* A connection that met any error is closed with its fellows: new ones load the script again. */
static void release(struct redis *redis, struct server *server, redisContext *context, bool sound)
{
    server->down = context->err != 0;
    if (!sound)
        drop_idle(redis, server);
    pthread_mutex_lock(&redis->lock);
    if (sound && server->idle_count < MAX_IDLE)
        server->idle[server->idle_count++] = context;
    else
        redisFree(context);
    pthread_mutex_unlock(&redis->lock);
}

static bool has_items(const redisReply *reply, size_t least)
{
    return reply->type == REDIS_REPLY_ARRAY && reply->elements >= least;
}

/* `range` is [first slot, last slot, [host, port, ...] of the primary, ...]. */
static void learn_range(struct redis *redis, const struct server *informant,
                        const redisReply *range)
{
    if (!has_items(range, 3) || !has_items(range->element[2], 2))
        return;
    const redisReply *host = range->element[2]->element[0], *port = range->element[2]->element[1];
    size_t home = intern_server(redis, host->len ? host->str : informant->host, (int)port->integer);

    for (unsigned shard = 0; shard < REDIS_SHARDS && home < MAX_SERVERS; shard++)
        if (shard_slot(shard) >= range->element[0]->integer &&
            shard_slot(shard) <= range->element[1]->integer)
            redis->homes[shard] = home;
}

/* Asks each server in turn, since any one may be cut off from the rest. A server that is no part
 * of a cluster answers with an error, and is then the home of every shard. */
static void find_homes(struct redis *redis)
{
    for (size_t tries = redis->server_count; tries--;) {
        size_t index = redis->next_informant++ % redis->server_count;
        struct server *server = &redis->servers[index];
        redisContext *context = acquire(redis, server, &(struct error){0});

        if (!context)
            continue;
        redisReply *reply = redisCommand(context, "CLUSTER SLOTS");
        release(redis, server, context, reply != NULL);
        if (!reply)
            continue;
        if (reply->type == REDIS_REPLY_ERROR && strstr(reply->str, "cluster support disabled"))
            for (size_t shard = 0; shard < REDIS_SHARDS; shard++)
                redis->homes[shard] = index;
        for (size_t i = 0; has_items(reply, i + 1); i++)
            learn_range(redis, server, reply->element[i]);
        freeReplyObject(reply);
        return;
    }
}

static void append_call(const struct redis *redis, redisContext *context,
                        const struct redis_call *call)
{
    char keys[MAX_KEYS][48], key_count[] = "0";
    const char *words[MAX_KEYS + 5] = {"EVALSHA", redis->sha, key_count};
    size_t lengths[ARRAY_LENGTH(words)];
    int count = 3;

    for (size_t i = 0; call->keys[i]; i++, ++*key_count) {
        snprintf(keys[i], sizeof keys[i], "lfcache:{%u}:%s", call->shard, call->keys[i]);
        words[count++] = keys[i];
    }
    words[count++] = call->step;
    for (int i = 0; i < count; i++)
        lengths[i] = strlen(words[i]);
    words[count] = buffer_text(&call->data);
    lengths[count++] = call->data.length;
    redisAppendCommandArgv(context, count, words, lengths);
}

static bool read_result(const struct server *server, redisContext *context, struct redis_call *call,
                        struct error *err)
{
    void *raw = NULL;

    redisGetReply(context, &raw);
    redisReply *reply = expect(server, context, raw, REDIS_REPLY_STRING, err);
    if (!reply)
        return false;
    buffer_truncate(&call->data, 0);
    buffer_add(&call->data, reply->str, reply->len);
    freeReplyObject(reply);
    return true;
}

static int run(struct redis *redis, struct redis_call *calls, size_t count, bool probing,
               struct error *err)
{
    redisContext *contexts[MAX_SERVERS] = {0};
    size_t homes[REDIS_SHARDS];
    bool sound = true;

    for (size_t i = 0; i < count && sound; i++) {
        if (!calls[i].step)
            continue;
        size_t home = homes[i] = redis->homes[calls[i].shard];
        struct server *server = &redis->servers[home];

        if (server->down && !probing)
            error_set(err, "Redis at %s:%d does not answer", server->host, server->port);
        else if (!contexts[home])
            contexts[home] = acquire(redis, server, err);
        if ((sound = contexts[home] && (probing || !server->down)))
            append_call(redis, contexts[home], &calls[i]);
    }
    for (size_t i = 0; i < count && sound; i++)
        if (calls[i].step)
            sound = read_result(&redis->servers[homes[i]], contexts[homes[i]], &calls[i], err);
    for (size_t home = 0; home < MAX_SERVERS; home++)
        if (contexts[home])
            release(redis, &redis->servers[home], contexts[home], sound);
    if (!sound)
        redis->lost = true;
    return sound ? 0 : -1;
}

int redis_run(struct redis *redis, struct redis_call *calls, size_t count, struct error *err)
{
    return run(redis, calls, count, false, err);
}

int redis_probe(struct redis *redis, struct redis_call *calls, size_t count, struct error *err)
{
    if (atomic_exchange(&redis->lost, false))
        find_homes(redis);
    return run(redis, calls, count, true, err);
}

static char *unescape(const char *text)
{
    char *decoded = curl_easy_unescape(NULL, text, 0, NULL);
    char *copy = xstrdup(decoded ? decoded : "");

    curl_free(decoded);
    return copy;
}

static bool add_seed(struct redis *redis, char *host)
{
    char *colon = strrchr(host, ':'), *end;
    long port = DEFAULT_PORT;

    if (colon && !strchr(colon, ']')) {
        *colon = '\0';
        port = strtol(colon + 1, &end, 10);
        if (*end || port < 1 || port > UINT16_MAX)
            return false;
    }
    if (*host == '[' && (end = strchr(host, ']'))) {
        *end = '\0';
        host++;
    }
    return *host && !strpbrk(host, "/ ") && intern_server(redis, host, (int)port) < MAX_SERVERS;
}

static bool parse_servers(struct redis *redis, char *text)
{
    char *at = strrchr(text, '@');

    if (at) {
        *at = '\0';
        redis->user = unescape(strchr(text, ':') ? strsep(&text, ":") : "");
        redis->password = unescape(text);
        text = at + 1;
    }
    if (*text && text[strlen(text) - 1] == '/')
        text[strlen(text) - 1] = '\0';
    while (text)
        if (!add_seed(redis, strsep(&text, ",")))
            return false;
    return true;
}

struct redis *redis_open(const char *servers, const char *script, struct error *err)
{
    struct redis *redis = xcalloc(1, sizeof *redis);
    char *text = xstrdup(servers);

    redis->script = script;
    redis->lost = true;
    pthread_mutex_init(&redis->lock, NULL);
    if (!parse_servers(redis, text)) {
        error_set(err, "a Redis store is written redis://[[USER]:PASSWORD@]HOST[:PORT][,HOST...]");
        redis_close(redis);
        redis = NULL;
    }
    free(text);
    return redis;
}

void redis_close(struct redis *redis)
{
    for (size_t i = 0; i < redis->server_count; i++) {
        drop_idle(redis, &redis->servers[i]);
        free(redis->servers[i].host);
    }
    pthread_mutex_destroy(&redis->lock);
    free(redis->user);
    free(redis->password);
    free(redis);
}
