#include "peer/rpc/auth.h"

#include <endian.h>
#include <inttypes.h>
#include <openssl/core_names.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>
#include <pthread.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/random.h>

#include "base/alloc.h"
#include "base/message.h"
#include "peer/rpc/secret.h"

/* What a MAC is for, so that none can stand in for another. */
enum purpose { FOR_REQUEST = 1, FOR_REPLY, FOR_STREAM };

/* A signature before base64, with big-endian numbers. Every protocol version keeps this layout and
 * its MAC, which lets two versions tell each other apart from strangers. */
struct seal {
    uint64_t version, rules, issuer, serial;
    uint64_t number; /* a request's sequence number, or a reply's status */
    uint8_t body_digest[PEER_MAC_BYTES];
    uint8_t mac[PEER_MAC_BYTES];
};

enum { SEAL_BASE64_BYTES = (sizeof(struct seal) + 2) / 3 * 4 };

/* The sequence numbers used under one ticket. Tickets share a slot by their serial, and a later one
 * displaces an earlier one for good: what is forgotten is also refused. */
struct window {
    uint64_t serial, highest;
    uint8_t seen[PEER_WINDOW / 8];
};

struct peer_auth {
    EVP_MAC_CTX *keyed;
    EVP_MD *sha256;
    _Atomic uint64_t rules;
    uint64_t issuer;
    pthread_mutex_t lock; /* for what follows, and for every peer_link */
    uint64_t last_serial;
    struct window windows[PEER_TICKETS];
};

void peer_require(bool succeeded)
{
    if (succeeded)
        return;
    message("the system's cryptography failed");
    abort();
}

uint64_t peer_random(void)
{
    uint64_t number = 0;

    while (!number)
        peer_require(getentropy(&number, sizeof number) == 0);
    return number;
}

struct peer_auth *peer_auth_create(const void *secret, size_t secret_bytes, uint64_t rules)
{
    struct peer_auth *auth = xcalloc(1, sizeof *auth);
    EVP_MAC *hmac = EVP_MAC_fetch(NULL, "HMAC", NULL);
    char name[] = "SHA256";
    OSSL_PARAM parameters[] = {OSSL_PARAM_construct_utf8_string(OSSL_MAC_PARAM_DIGEST, name, 0),
                               OSSL_PARAM_construct_end()};

    peer_require(hmac);
    auth->keyed = EVP_MAC_CTX_new(hmac);
    auth->sha256 = EVP_MD_fetch(NULL, name, NULL);
    peer_require(auth->keyed && auth->sha256 &&
                 EVP_MAC_init(auth->keyed, secret, secret_bytes, parameters));
    EVP_MAC_free(hmac);
    auth->rules = rules;
    auth->issuer = peer_random();
    pthread_mutex_init(&auth->lock, NULL);
    return auth;
}

struct peer_auth *peer_auth_load(const char *secret_path, uint64_t rules, struct error *err)
{
    struct buffer secret = {0};
    struct peer_auth *auth = NULL;

    if (peer_secret_read(secret_path, &secret, err) == 0)
        auth = peer_auth_create(secret.data, secret.length, rules);
    peer_secret_free(&secret);
    return auth;
}

void peer_auth_set_rules(struct peer_auth *auth, uint64_t rules)
{
    auth->rules = rules;
}

void peer_auth_destroy(struct peer_auth *auth)
{
    if (!auth)
        return;
    EVP_MAC_CTX_free(auth->keyed);
    EVP_MD_free(auth->sha256);
    pthread_mutex_destroy(&auth->lock);
    free(auth);
}

/* For one purpose `head` always has one length, so the input splits in one way only. */
static void compute_mac(const struct peer_auth *auth, enum purpose purpose, const void *head,
                        size_t head_bytes, const void *tail, size_t tail_bytes, uint8_t *mac)
{
    EVP_MAC_CTX *context = EVP_MAC_CTX_dup(auth->keyed);
    uint8_t label = (uint8_t)purpose;

    peer_require(context && EVP_MAC_update(context, &label, 1) &&
                 EVP_MAC_update(context, head, head_bytes) &&
                 EVP_MAC_update(context, tail, tail_bytes) &&
                 EVP_MAC_final(context, mac, &(size_t){0}, PEER_MAC_BYTES));
    EVP_MAC_CTX_free(context);
}

static bool digest_matches(const struct peer_auth *auth, const uint8_t *expected, const void *body,
                           size_t bytes)
{
    uint8_t digest[PEER_MAC_BYTES];

    peer_require(EVP_Digest(body, bytes, digest, NULL, auth->sha256, NULL));
    return memcmp(digest, expected, sizeof digest) == 0;
}

static struct seal seal_begin(struct peer_auth *auth, uint64_t rules, struct peer_ticket ticket,
                              uint64_t number, const void *body, size_t bytes)
{
    struct seal seal = {.version = htobe64(PEER_PROTOCOL_VERSION),
                        .rules = htobe64(rules),
                        .issuer = htobe64(ticket.issuer),
                        .serial = htobe64(ticket.serial),
                        .number = htobe64(number)};

    peer_require(EVP_Digest(body, bytes, seal.body_digest, NULL, auth->sha256, NULL));
    return seal;
}

static struct peer_signature seal_finish(const struct peer_auth *auth, struct seal *seal,
                                         enum purpose purpose, const void *subject, size_t bytes)
{
    struct peer_signature signature;

    compute_mac(auth, purpose, seal, offsetof(struct seal, mac), subject, bytes, seal->mac);
    EVP_EncodeBlock((uint8_t *)signature.text, (const uint8_t *)seal, sizeof *seal);
    return signature;
}

/* Signs the decoded fields again and compares the text, so that each has a single spelling. */
static enum peer_verdict seal_open(struct peer_auth *auth, const char *text, enum purpose purpose,
                                   const void *subject, size_t bytes, struct seal *seal,
                                   struct error *err)
{
    uint8_t decoded[SEAL_BASE64_BYTES] = {0};

    if (!text || strlen(text) != SEAL_BASE64_BYTES ||
        EVP_DecodeBlock(decoded, (const uint8_t *)text, SEAL_BASE64_BYTES) < 0) {
        error_set(err, "the message is not signed");
        return PEER_FORGED;
    }
    memcpy(seal, decoded, sizeof *seal);
    struct peer_signature expected = seal_finish(auth, seal, purpose, subject, bytes);
    if (CRYPTO_memcmp(expected.text, text, SEAL_BASE64_BYTES) != 0) {
        error_set(err, "the signature is wrong: peer-secret-file differs between the nodes, or "
                       "the message was altered");
        return PEER_FORGED;
    }
    if (be64toh(seal->version) == PEER_PROTOCOL_VERSION)
        return PEER_GENUINE;
    error_set(err, "that node speaks peer protocol version %" PRIu64 " and this one version %d",
              be64toh(seal->version), PEER_PROTOCOL_VERSION);
    return PEER_MISMATCH;
}

/* A subject travels in place of the fingerprint of all rules, and its low bits tell it from one. */
enum { SUBJECT_MASK = 0xffffff, SUBJECT_MARK = 1 };

uint64_t peer_subject(uint64_t key_fingerprint)
{
    return (key_fingerprint & ~(uint64_t)SUBJECT_MASK) | SUBJECT_MARK;
}

static enum peer_agreement compare_rules(const struct peer_auth *auth, uint64_t theirs,
                                         uint64_t subject)
{
    if (theirs == auth->rules || theirs == subject)
        return PEER_AGREE;
    return subject == peer_subject(0) && (theirs & SUBJECT_MASK) != SUBJECT_MARK ? PEER_MAY_AGREE
                                                                                 : PEER_DISAGREE;
}

static struct peer_link copy_link(struct peer_auth *auth, const struct peer_link *link)
{
    pthread_mutex_lock(&auth->lock);
    struct peer_link copy = *link;
    pthread_mutex_unlock(&auth->lock);
    return copy;
}

enum peer_agreement peer_agreement_with_receiver(struct peer_auth *auth,
                                                 const struct peer_link *link, uint64_t subject)
{
    struct peer_link now = copy_link(auth, link);

    return now.takes_subjects || !now.rules ? PEER_AGREE : compare_rules(auth, now.rules, subject);
}

enum peer_agreement peer_agreement_with_sender(const struct peer_auth *auth,
                                               const struct peer_exchange *exchange,
                                               uint64_t subject)
{
    return compare_rules(auth, exchange->rules, subject);
}

bool peer_link_has_other_rules(struct peer_auth *auth, const struct peer_link *link)
{
    uint64_t theirs = copy_link(auth, link).rules;

    return theirs && theirs != auth->rules;
}

/* The first release hears only those who state its own fingerprint. */
static uint64_t rules_to_state(const struct peer_auth *auth, const struct peer_link *link,
                               uint64_t subject)
{
    if (link->takes_subjects)
        return subject ? subject : auth->rules;
    bool may_comply = !subject || compare_rules(auth, link->rules, subject) != PEER_DISAGREE;
    return link->rules && may_comply ? link->rules : auth->rules;
}

struct peer_signature peer_sign_request(struct peer_auth *auth, struct peer_link *link,
                                        uint64_t subject, const char *path, const void *body,
                                        size_t bytes, struct peer_exchange *exchange)
{
    pthread_mutex_lock(&auth->lock);
    /* A random start keeps even requests without a ticket unique, and so their replies. */
    link->sequence = link->sequence ? link->sequence + 1 : peer_random() / 2 + 1;
    struct peer_link now = *link;
    pthread_mutex_unlock(&auth->lock);

    *exchange = (struct peer_exchange){.rules = rules_to_state(auth, &now, subject)};
    struct seal seal = seal_begin(auth, exchange->rules, now.ticket, now.sequence, body, bytes);
    struct peer_signature signature = seal_finish(auth, &seal, FOR_REQUEST, path, strlen(path));
    memcpy(exchange->mac, seal.mac, sizeof seal.mac);
    return signature;
}

/* Returns what the bit was. */
static bool window_mark(struct window *window, uint64_t sequence, bool seen)
{
    uint8_t *byte = &window->seen[sequence % PEER_WINDOW / 8], bit = 1U << sequence % 8;
    bool was = *byte & bit;

    *byte = seen ? *byte | bit : *byte & ~bit;
    return was;
}

static enum peer_verdict window_admit(struct window *window, uint64_t serial, uint64_t sequence)
{
    if (serial < window->serial)
        return PEER_NEEDS_TICKET;
    if (serial > window->serial ||
        (sequence > window->highest && sequence - window->highest >= PEER_WINDOW))
        *window = (struct window){.serial = serial, .highest = sequence};
    while (window->highest < sequence)
        window_mark(window, ++window->highest, false);
    if (window->highest - sequence >= PEER_WINDOW)
        return PEER_NEEDS_TICKET;
    return window_mark(window, sequence, true) ? PEER_REPLAYED : PEER_GENUINE;
}

enum peer_verdict peer_check_request(struct peer_auth *auth, const char *signature,
                                     const char *path, struct peer_exchange *exchange,
                                     struct error *err)
{
    struct seal seal;
    enum peer_verdict verdict =
        seal_open(auth, signature, FOR_REQUEST, path, strlen(path), &seal, err);

    *exchange = (struct peer_exchange){0};
    if (verdict == PEER_FORGED)
        return verdict;
    memcpy(exchange->mac, seal.mac, sizeof seal.mac);
    memcpy(exchange->body_digest, seal.body_digest, sizeof seal.body_digest);
    if (verdict != PEER_GENUINE)
        return verdict;
    if (!(exchange->rules = be64toh(seal.rules))) {
        error_set(err, "the message states no rules");
        return PEER_OTHER_RULES;
    }

    uint64_t serial = be64toh(seal.serial);
    pthread_mutex_lock(&auth->lock);
    verdict =
        be64toh(seal.issuer) != auth->issuer
            ? PEER_NEEDS_TICKET
            : window_admit(&auth->windows[serial % PEER_TICKETS], serial, be64toh(seal.number));
    if (verdict == PEER_NEEDS_TICKET)
        exchange->offer = (struct peer_ticket){auth->issuer, ++auth->last_serial};
    pthread_mutex_unlock(&auth->lock);
    if (verdict != PEER_GENUINE)
        error_set(err, verdict == PEER_REPLAYED ? "the message was replayed"
                                                : "the message bears no valid ticket");
    return verdict;
}

bool peer_check_body(const struct peer_auth *auth, const struct peer_exchange *exchange,
                     const void *body, size_t bytes)
{
    return digest_matches(auth, exchange->body_digest, body, bytes);
}

struct peer_signature peer_sign_reply(struct peer_auth *auth, const struct peer_exchange *exchange,
                                      unsigned status, const void *body, size_t bytes)
{
    /* Without a ticket, the first release does not look at the serial. */
    struct peer_ticket ticket =
        exchange->offer.issuer ? exchange->offer : (struct peer_ticket){.serial = auth->rules};
    struct seal seal = seal_begin(auth, exchange->rules ? exchange->rules : auth->rules, ticket,
                                  status, body, bytes);

    return seal_finish(auth, &seal, FOR_REPLY, exchange->mac, sizeof exchange->mac);
}

static enum peer_verdict learn_from_reply(struct peer_link *link, const struct seal *seal,
                                          uint64_t rules_stated, struct error *err)
{
    if (be64toh(seal->rules) != rules_stated) {
        link->rules = be64toh(seal->rules);
        link->takes_subjects = false;
        error_set(err, "that node has different rules");
        return PEER_OTHER_RULES;
    }
    if (seal->issuer) {
        link->ticket = (struct peer_ticket){be64toh(seal->issuer), be64toh(seal->serial)};
        error_set(err, "it did not accept this node's ticket");
        return PEER_NEEDS_TICKET;
    }
    link->takes_subjects = seal->serial != 0;
    link->rules = seal->serial ? be64toh(seal->serial) : rules_stated;
    return PEER_GENUINE;
}

enum peer_verdict peer_check_reply(struct peer_auth *auth, struct peer_link *link,
                                   const struct peer_exchange *exchange, const char *signature,
                                   unsigned status, const void *body, size_t bytes,
                                   struct error *err)
{
    struct seal seal;

    if (!signature) {
        error_set(err,
                  status == 403 ? "it refused this node's signature (status %u): is "
                                  "peer-secret-file the same on both nodes?"
                                : "its reply (status %u) is not signed: is that a node's "
                                  "peer-listen address?",
                  status);
        return PEER_FORGED;
    }
    enum peer_verdict verdict =
        seal_open(auth, signature, FOR_REPLY, exchange->mac, sizeof exchange->mac, &seal, err);
    if (verdict != PEER_GENUINE)
        return verdict;
    if (be64toh(seal.number) != status || !digest_matches(auth, seal.body_digest, body, bytes)) {
        error_set(err, "its reply was altered");
        return PEER_FORGED;
    }
    pthread_mutex_lock(&auth->lock);
    verdict = learn_from_reply(link, &seal, exchange->rules, err);
    pthread_mutex_unlock(&auth->lock);
    return verdict;
}

void peer_stream_key(const struct peer_auth *auth, const struct peer_exchange *exchange,
                     uint8_t key[PEER_MAC_BYTES])
{
    compute_mac(auth, FOR_STREAM, exchange->mac, sizeof exchange->mac, "", 0, key);
}
