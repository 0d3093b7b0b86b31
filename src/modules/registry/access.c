/* Private stays private, and public is shared whoever asks.
 *
 * What lfcd can fetch by itself, with `registry-secret` or with nothing, is public. What it fetches
 * with a client's credentials is stored apart, and the origin is asked before each delivery:
 *
 *   a file     is shared among those whose HEAD (for a kind with pointers) or confirmation
 * succeeds; an index   may differ among users, so each set of credentials has its own, always
 * revalidated.
 *
 * The file behind a pointer needs no such care, since only a pointer leads to it. */
#include <fcntl.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/size.h"
#include "base/state.h"
#include "http/status.h"
#include "modules/registry/keys.h"
#include "modules/registry/pull.h"
#include "upstream/verifier.h"

enum { SECRET_BYTES = 32, TAG_BYTES = 16, MAX_PROBE_BODY_BYTES = 4096 };

/* Keeps a key from giving away a password that could be guessed. It is made on first use, and kept
 * in the cache directory; without that, users' own indexes are fetched again after a restart. */
static const unsigned char *tag_secret(void)
{
    static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
    static unsigned char secret[SECRET_BYTES];
    static bool is_known;

    pthread_mutex_lock(&lock);
    if (!is_known) {
        char *path = state_path("registry.key");
        int fd = open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

        if (fd < 0 || pread(fd, secret, sizeof secret, 0) != sizeof secret) {
            if (RAND_bytes(secret, sizeof secret) != 1)
                abort();
            if (fd >= 0 && pwrite(fd, secret, sizeof secret, 0) < 0)
                unlink(path);
        }
        if (fd >= 0)
            close(fd);
        free(path);
        is_known = true;
    }
    pthread_mutex_unlock(&lock);
    return secret;
}

static void add_ending(const struct transaction *transaction, struct buffer *ending)
{
    const struct pull *pull = pull_of(transaction);
    unsigned char tag[EVP_MAX_MD_SIZE] = {0};

    if (pull->aspect == ASPECT_HEAD)
        buffer_add_text(ending, KEY_OF_HEAD);
    if (!pull->is_private || pull->resource.is_behind_pointers)
        return;
    buffer_add_text(ending, KEY_OF_PRIVATE);
    if (pull->resource.type == RESOURCE_FIXED)
        return;
    if (!HMAC(EVP_sha256(), tag_secret(), SECRET_BYTES, (const uint8_t *)pull->credentials,
              strlen(pull->credentials), tag, NULL))
        abort();
    buffer_add_char(ending, '-');
    buffer_add_hex(ending, tag, TAG_BYTES);
}

static enum registry_rule rule_for(const struct pull *pull)
{
    if (pull->aspect == ASPECT_HEAD || pull->resource.type != RESOURCE_FIXED)
        return RULE_FOR_CHANGING;
    if (pull->is_private && !pull->kind->follow)
        return RULE_FOR_PRIVATE;
    return pull->resource.digest.length || pull->is_followed ? RULE_FOR_VERIFIED : RULE_FOR_FIXED;
}

static enum hook_result settle(struct transaction *transaction, bool is_private)
{
    struct pull *pull = pull_of(transaction);
    bool is_head = pull->aspect == ASPECT_HEAD;
    struct buffer ending = {0};

    pull->is_private = is_private;
    add_ending(transaction, &ending);
    replace_text(&transaction->key,
                 registry_key(pull->registry, &pull->resource, buffer_text(&ending)));
    buffer_free(&ending);
    transaction->rule = &pull->registry->rules[rule_for(pull)];
    if (!is_head)
        transaction->digest = pull->resource.digest;
    /* A description is not the file at its URL, and must not be listed as that. */
    transaction->is_private = is_head || is_private || registry_has_login(pull->registry);
    transaction->bypasses_cache |= pull->resource.type == RESOURCE_RELAYED ||
                                   (is_head && (is_private || !pull->resource.is_pointer));
    /* A fallback gets no credentials, so it cannot vouch for them. */
    if (is_private && (is_head || pull->resource.type != RESOURCE_CHANGING))
        fallbacks_free(&transaction->fallbacks);
    return HOOK_DONE;
}

/* A stored 404 does not count: the origin may only be hiding the file from strangers. */
static enum presence find_public_copy(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);
    char *key = registry_key(pull->registry, &pull->resource, "");
    enum presence presence = lookup_presence(transaction, key, &pull->public_copy);

    free(key);
    return presence;
}

/* Once the key is settled. */
static enum presence find_own_copy(struct transaction *transaction)
{
    return lookup_presence(transaction, transaction->key, &pull_of(transaction)->own_copy);
}

/* Spares the origin a HEAD for a file that is not stored, and a GET for one that is empty. */
static void answer_from_description(struct transaction *transaction)
{
    const char *digits = fields_get(&pull_of(transaction)->description, SIZE_FIELD);
    const char *tag = fields_get(&pull_of(transaction)->description, TAG_FIELD);
    struct error ignored;
    uint64_t size;

    if (!digits || !number_parse(digits, &size) ||
        (size && (!transaction->request.is_head || find_own_copy(transaction) == PRESENCE_YES)))
        return;
    /* Some servers give every HEAD the length of its own body. */
    if (!size && transaction->digest.length &&
        verifier_check_empty(&transaction->digest, &ignored) < 0)
        return;
    transaction_answer(transaction, 200, NULL, slice_of(""));
    fields_remove(&transaction->answer.fields, slice_of("Cache-Control"));
    if (tag)
        fields_add(&transaction->answer.fields, "ETag", tag);
    transaction->outcome.has_size = true;
    transaction->outcome.size = size;
}

static enum hook_result admit(struct transaction *transaction, bool is_private)
{
    struct pull *pull = pull_of(transaction);
    struct resource *resource = &pull->resource;
    struct error err;

    if (!resource->is_pointer)
        return settle(transaction, is_private);
    pull->description = fields_copy(&pull->probe->internal.fields);
    pull->is_followed = pull->kind->follow(resource, &pull->description);
    resource->type = pull->is_followed ? RESOURCE_FIXED : RESOURCE_CHANGING;
    if (resource->accept)
        fields_set(&transaction->request.fields, "Accept", resource->accept);
    if (origin_aim(transaction, &err) < 0)
        return pull_fail(transaction, 502, "%s", err.text);
    settle(transaction, is_private);
    transaction->outcome.is_stale = fields_get(&pull->description, STALE_FIELD);
    if (pull->is_followed)
        answer_from_description(transaction);
    return HOOK_DONE;
}

static enum hook_result refuse_like_probe(struct transaction *transaction)
{
    static const char *const telling[] = {"Retry-After", "WWW-Authenticate", "X-Error-*",
                                          "X-Repo-Commit", NULL};
    const struct pull *pull = pull_of(transaction);
    const struct subrequest *probe = pull->probe;
    unsigned status = probe->status >= 400 ? probe->status : 502;

    if (*probe->failure.text)
        transaction_fail(transaction, status, "%s", probe->failure.text);
    else
        transaction_fail(transaction, status, "%s answers %u", pull->registry->upstreams->host,
                         probe->status);
    copy_matching_fields(&transaction->answer.fields, &probe->internal.fields, telling);
    if (!*probe->failure.text && status < 500) {
        pull_write_error(transaction);
        replace_text(&transaction->outcome.error, NULL); /* it is the origin's word, and routine */
    }
    return HOOK_DONE;
}

static enum hook_result start_probe(struct transaction *transaction, bool is_private)
{
    struct pull *pull = pull_of(transaction);
    struct internal_request probe =
        pull_related(pull, pull->target, pull->is_choosy ? pull->resource.accept : NULL,
                     ASPECT_HEAD, is_private);

    copy_matching_fields(&probe.request.fields, &transaction->request.fields,
                         (const char *const[]){"Cache-Control", "User-Agent", "Via", NULL});
    probe.max_body_bytes = MAX_PROBE_BODY_BYTES;
    pull->is_private = is_private;
    subrequest_close(&pull->probe);
    pull->probe = subrequest_start(transaction, probe);
    return HOOK_WAIT;
}

/* Whether each user may be shown another. */
static bool may_differ(const struct pull *pull)
{
    return pull->resource.type == RESOURCE_CHANGING && !pull->kind->follow;
}

/* A user who has no copy of an index gets the public one while the origin fails. */
static enum hook_result choose_index(struct transaction *transaction, bool has_public)
{
    if (has_public && *transaction->upstream->is_offline)
        return settle(transaction, false);
    settle(transaction, true);

    enum presence own = has_public ? find_own_copy(transaction) : PRESENCE_YES;

    if (own == PRESENCE_UNKNOWN)
        return HOOK_WAIT;
    return own == PRESENCE_NO ? start_probe(transaction, true) : HOOK_DONE;
}

/* The first probe takes any type, so that one stored answer serves nearly all clients. */
static bool is_unacceptable(const struct pull *pull)
{
    const char *type = fields_get(&pull->probe->internal.fields, "Content-Type");

    return pull->resource.accept && type && !strstr(pull->resource.accept, type);
}

static enum hook_result judge_probe(struct transaction *transaction)
{
    struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;
    unsigned status = pull->probe->status;

    if (may_differ(pull))
        return settle(transaction, !status_is_transient(status));
    if (status == 200 && !pull->is_choosy && is_unacceptable(pull)) {
        pull->is_choosy = true;
        return start_probe(transaction, pull->is_private);
    }
    if (status == 200 && !*pull->probe->failure.text)
        return admit(transaction, pull->is_private);
    if (pull->is_private || !pull->credentials)
        return refuse_like_probe(transaction);
    if (!resource->is_pointer && (resource->type == RESOURCE_CHANGING || !pull->kind->follow))
        return settle(transaction, true);
    return status < 500 ? start_probe(transaction, true) : refuse_like_probe(transaction);
}

enum hook_result access_decide(struct transaction *transaction)
{
    const struct pull *pull = pull_of(transaction);
    const struct resource *resource = &pull->resource;

    if (pull->probe)
        return pull->probe->has_ended ? judge_probe(transaction) : HOOK_WAIT;
    if (pull->aspect != ASPECT_CONTENT || resource->type == RESOURCE_RELAYED)
        return settle(transaction, pull->credentials);
    if (resource->is_pointer)
        return start_probe(transaction, false);
    if (!pull->credentials)
        return settle(transaction, false);

    enum presence public = find_public_copy(transaction);

    if (public == PRESENCE_UNKNOWN)
        return HOOK_WAIT;
    if (may_differ(pull))
        return choose_index(transaction, public == PRESENCE_YES);
    return public == PRESENCE_YES ? settle(transaction, false) : start_probe(transaction, false);
}
