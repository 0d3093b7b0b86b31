/* Signatures on the requests and replies between nodes; docs/peer-protocol.md has the reasoning.
 *
 * A receiver acts only on a request that bears a ticket from its own present run and a sequence
 * number that is new for that ticket. So a recorded request is worthless later, elsewhere and after
 * a restart, and no clocks need agree. A reply is bound to the one request that it answers.
 *
 * There is no I/O here, and every function may be called from any thread. */
#pragma once

#include <stdbool.h>

#include "base/error.h"

#define PEER_SIGNATURE_FIELD "Lfcache-Signature"

enum {
    PEER_PROTOCOL_VERSION = 1,
    PEER_MAC_BYTES = 32,
    PEER_TICKETS = 8192, /* senders that a receiver remembers */
    PEER_WINDOW = 1024,  /* how many later requests of its sender may overtake one */
};

enum peer_verdict {
    PEER_GENUINE,
    PEER_NEEDS_TICKET, /* not acted on; the reply brings a ticket, so sign again and resend */
    PEER_REPLAYED,
    PEER_MISMATCH, /* another protocol version, or other rules */
    PEER_FORGED,   /* unsigned, altered, or signed with another secret */
};

struct peer_ticket {
    uint64_t issuer, serial;
};

/* A sender's state towards one receiver. Start from zero; threads may share it. */
struct peer_link {
    struct peer_ticket ticket;
    uint64_t sequence;
};

/* What either side keeps of a request until its reply is over. */
struct peer_exchange {
    uint8_t mac[PEER_MAC_BYTES], body_digest[PEER_MAC_BYTES];
    struct peer_ticket offer; /* for the reply to carry */
};

/* The value of the PEER_SIGNATURE_FIELD header. */
struct peer_signature {
    char text[144];
};

struct peer_auth;

/* For calls into libcrypto that fail only without memory, or in a broken installation. */
void peer_require(bool succeeded);

/* Unpredictable, and never 0. */
uint64_t peer_random(void);

/* `rules` is a fingerprint of whatever shapes cache keys. */
struct peer_auth *peer_auth_create(const void *secret, size_t secret_bytes, uint64_t rules);
struct peer_auth *peer_auth_load(const char *secret_path, uint64_t rules, struct error *err);
void peer_auth_set_rules(struct peer_auth *auth, uint64_t rules);
void peer_auth_destroy(struct peer_auth *auth);

/* Every request is a POST to `path`, with all its arguments in `body`. */
struct peer_signature peer_sign_request(struct peer_auth *auth, struct peer_link *link,
                                        const char *path, const void *body, size_t bytes,
                                        struct peer_exchange *exchange);

/* Judges a request by its header (`signature` may be NULL), so that no stranger's body is ever
 * kept. The body must then pass peer_check_body(). Unless genuine, `err` says why. */
enum peer_verdict peer_check_request(struct peer_auth *auth, const char *signature,
                                     const char *path, struct peer_exchange *exchange,
                                     struct error *err);
bool peer_check_body(const struct peer_auth *auth, const struct peer_exchange *exchange,
                     const void *body, size_t bytes);

/* Never sign a reply to a forged request. */
struct peer_signature peer_sign_reply(struct peer_auth *auth, const struct peer_exchange *exchange,
                                      unsigned status, const void *body, size_t bytes);
enum peer_verdict peer_check_reply(struct peer_auth *auth, struct peer_link *link,
                                   const struct peer_exchange *exchange, const char *signature,
                                   unsigned status, const void *body, size_t bytes,
                                   struct error *err);

/* A key that only the two ends of this exchange know, for the frames of a streamed reply. */
void peer_stream_key(const struct peer_auth *auth, const struct peer_exchange *exchange,
                     uint8_t key[PEER_MAC_BYTES]);
