/* Validators and conditional requests (RFC 9110, sections 8.8 and 13). */
#pragma once

#include "http/fields.h"

/* What vouches that two responses carry the same bytes, and so goes into If-Range: a strong ETag,
 * or without any ETag a Last-Modified that is older than the response. NULL if there is neither. */
const char *validator_strong(const struct fields *response);

/* The strong validator together with the content coding, which some origins leave out of their
 * tags. NULL if there is no such validator; the caller frees it. */
char *validator_version(const struct fields *response);

/* Whether a 304, or the answer to a HEAD, may be about the stored response: it names no other tag,
 * or without tags no other date. A file that was put back to an older one is "not modified" too. */
bool validator_confirms(const struct fields *not_modified, const struct fields *stored);

/* Replaces a request's own conditions by those that validate the stored response. */
void validator_ask_about(const struct fields *stored, struct fields *request);

void validator_remove_conditions(struct fields *request);

/* What a request's preconditions make of a stored 200: 200, 304 or 412. */
unsigned validator_evaluate(const struct fields *request, const struct fields *stored);

/* Whether the request's Range applies: it has no If-Range, or one that matches. */
bool validator_allows_range(const struct fields *request, const struct fields *stored);
