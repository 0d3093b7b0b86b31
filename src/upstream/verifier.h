/* Hashes a file as it goes by, to compare it with the digest that it should have. */
#pragma once

#include "http/digest.h"

struct verifier;

/* NULL if the digest depends on the file's length, and neither argument gives that. */
struct verifier *verifier_create(const struct digest *expected, uint64_t length);
void verifier_free(struct verifier **verifier); /* clears the pointer, which may be NULL */

/* Bytes that it has seen are skipped. False if some before `offset` are missing. */
bool verifier_add(struct verifier *verifier, uint64_t offset, const void *data, size_t bytes);

/* Once, after the last byte. The error names both digests. */
int verifier_finish(struct verifier *verifier, struct error *err);

/* Fails likewise unless an empty file has this digest. */
int verifier_check_empty(const struct digest *expected, struct error *err);
