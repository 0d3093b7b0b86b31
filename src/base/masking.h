/* How much of a client's address a log or a page gives away. */
#pragma once

#include "base/address.h"
#include "base/option.h"

enum masking { MASKING_FULL, MASKING_SUBNET, MASKING_HASH, MASKING_OFF };

extern const struct option_type option_masking; /* enum masking: full, subnet, hash or off */

/* One word for the client:
 *
 *   full    its address and port, as from address_format()
 *   subnet  the first address of its /24, or in IPv6 of its /48, with no port
 *   hash    twelve hex digits, which stay the same for that client on this machine
 *   off     "-"
 */
struct address_text address_mask(const struct address *client, enum masking masking);
