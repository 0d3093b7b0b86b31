/* Signatures on the requests and replies between nodes; docs/peer-protocol.md has the reasoning.
 *
 * A receiver acts only on a request that bears a ticket from its own present run and a sequence
 * number that is new for that ticket. So a recorded request is worthless later, elsewhere and after
 * a restart, and no clocks need agree. A reply is bound to the one request that it answers.
 *
 * Nodes whose rules differ talk all the same, but not about the files that those rules bear on. A
 * request about a file therefore has a "subject", which stands for the rules of its key.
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
    PEER_OTHER_RULES, /* the first release refuses them; the link has learnt which it wants */
    PEER_MISMATCH,    /* another protocol version */
    PEER_FORGED,      /* unsigned, altered, or signed with another secret */
};

struct peer_ticket {
    uint64_t issuer, serial;
};

/* A sender's state towards one receiver. Start from zero; threads may share it. */
struct peer_link {
    struct peer_ticket ticket;
    uint64_t sequence;
    uint64_t rules;      /* the receiver's fingerprint, or 0 until it is known */
    bool takes_subjects; /* it is later than the first release */
};

/* What either side keeps of a request until its reply is over. */
struct peer_exchange {
    uint8_t mac[PEER_MAC_BYTES], body_digest[PEER_MAC_BYTES];
    struct peer_ticket offer; /* for the reply to carry */
    uint64_t rules;           /* as the request states them */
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

/* The subject for a key of which rules_fingerprint_of_key() gives this. Never 0. */
uint64_t peer_subject(uint64_t key_fingerprint);

/* How far a sender and a receiver have the same rules for a subject. */
enum peer_agreement {
    PEER_DISAGREE,
    PEER_MAY_AGREE, /* their rules differ, the other's are unknown, and this one's say nothing */
    PEER_AGREE,     /* or the receiver will check that */
};

enum peer_agreement peer_agreement_with_receiver(struct peer_auth *auth,
                                                 const struct peer_link *link, uint64_t subject);
enum peer_agreement peer_agreement_with_sender(const struct peer_auth *auth,
                                               const struct peer_exchange *exchange,
                                               uint64_t subject);

/* Whether the receiver is known to have other rules. */
bool peer_link_has_other_rules(struct peer_auth *auth, const struct peer_link *link);

/* Every request is a POST to `path`, with all its arguments in `body`. `subject` is 0 unless it is
 * about a file. */
struct peer_signature peer_sign_request(struct peer_auth *auth, struct peer_link *link,
                                        uint64_t subject, const char *path, const void *body,
                                        size_t bytes, struct peer_exchange *exchange);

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
