#include "proxy/checksum.h"

#include <openssl/evp.h>
#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/pool.h"
#include "store/blob.h"
#include "store/content.h"

enum { READ_BYTES = 16 * STORE_BLOCK_BYTES };

struct check {
    struct job job;
    struct server *server;
    struct crowd_member leader;
    struct stored stored;
    enum rule_checksum kind;
    char *wanted_hex, *source;
};

bool checksum_is_due(const struct exchange *exchange)
{
    const struct stored *stored = &exchange->stored;

    if (!exchange->rule || stored->response.status != 200 || stored->response.matches_checksum ||
        !rule_checksum_in(exchange->rule, &exchange->request.url).length)
        return false;
    uint64_t length = blob_length(stored->record->blob);
    return length != STORE_LENGTH_UNKNOWN && blob_has(stored->record->blob, 0, length);
}

/* These return the digest's length, or 0 if the file cannot be read. */

static unsigned hash_file(const struct record *record, const EVP_MD *kind, unsigned char *digest)
{
    EVP_MD_CTX *context = EVP_MD_CTX_new();
    uint64_t length = blob_length(record->blob);
    void *piece = xmalloc(READ_BYTES);
    bool is_sound = context && EVP_DigestInit(context, kind);
    unsigned digest_bytes = 0;

    for (uint64_t at = 0; is_sound && at < length; at += READ_BYTES) {
        size_t bytes = MIN(length - at, READ_BYTES);

        is_sound = record_copy(record, at, piece, bytes) && EVP_DigestUpdate(context, piece, bytes);
    }
    if (is_sound)
        EVP_DigestFinal(context, digest, &digest_bytes);
    EVP_MD_CTX_free(context);
    free(piece);
    return digest_bytes;
}

static unsigned compute(const struct check *check, unsigned char *digest)
{
    const struct record *record = check->stored.record;

    /* The store remembers a SHA-256, and may have other uses for it. */
    if (check->kind == CHECKSUM_SHA256)
        return record_digest(record, digest) ? STORE_DIGEST_BYTES
                                             : hash_file(record, EVP_sha256(), digest);
    return hash_file(record, check->kind == CHECKSUM_SHA1 ? EVP_sha1() : EVP_md5(), digest);
}

static void mark(struct stored *stored)
{
    struct buffer meta = {0};

    stored->response.matches_checksum = true;
    response_encode(&stored->response, &meta);
    const struct record *amended = store_amend(stored->record, meta.data, meta.length);
    record_release(&amended);
    buffer_free(&meta);
}

static void release(struct check *check)
{
    crowd_leave(check->server->crowds, &check->leader);
    stored_release(&check->stored);
    free(check->wanted_hex);
    free(check->source);
    free(check);
}

static void run_check(struct job *job)
{
    struct check *check = container_of(job, struct check, job);
    unsigned char digest[EVP_MAX_MD_SIZE];
    struct buffer hex = {0};

    buffer_add_hex(&hex, digest, compute(check, digest));
    if (strcasecmp(buffer_text(&hex), check->wanted_hex) == 0) {
        mark(&check->stored);
    } else if (hex.length) {
        borrow_forget_everywhere(check->server, check->stored.record);
        message("%s is not kept: its hash, %s, does not match its name", check->source, hex.data);
    }
    buffer_free(&hex);
    release(check);
}

void checksum_start(const struct exchange *exchange)
{
    const struct url *url = &exchange->request.url;
    struct slice wanted = rule_checksum_in(exchange->rule, url);
    struct check *check = xmalloc(sizeof *check);

    *check = (struct check){
        .job.work = run_check,
        .server = exchange->worker->server,
        .leader.key = exchange->stored.record->key,
        .stored = {record_acquire(exchange->stored.record),
                   response_copy(&exchange->stored.response)},
        .kind = exchange->rule->checksum,
        .wanted_hex = xstrndup(wanted.text, wanted.length),
        .source = xstrndup(url->text, strcspn(url->text, "?")),
    };
    if (crowd_lead(check->server->crowds, &check->leader))
        pool_submit(check->server->checkers, &check->job, NULL);
    else
        release(check);
}
