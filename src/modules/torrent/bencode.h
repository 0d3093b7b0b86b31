/* Reads bencoding (BEP 3) in place. A value is the slice that encodes it, and an empty slice stands
 * for one that is absent or malformed. Every function takes those too. */
#pragma once

#include "http/fields.h"

/* Takes one well-formed value off the front. */
struct slice bencode_take(struct slice *rest);

/* What bencode_take() takes a list's items from. Empty for anything but a list. */
struct slice bencode_items(struct slice list);

/* The same for a dictionary, whose items are keys and values in turn. */
struct slice bencode_pairs(struct slice dictionary);

struct slice bencode_member(struct slice dictionary, const char *key);

/* A string's bytes. Empty for anything else. */
struct slice bencode_string(struct slice value);

/* False for anything but an integer that is not negative. */
bool bencode_number(struct slice value, uint64_t *number);

void bencode_add_string(struct buffer *out, const char *text);
