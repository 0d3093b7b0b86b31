/* Shares uplink-rate among clients. Bytes are charged once they have arrived, as a debt of their
 * client's, and the rate pays off all debts in equal parts. A download pauses while its client owes
 * more than a moment's share. So a client gains nothing by opening more connections, and what it
 * does not use goes to the others: max-min fairness.
 *
 * Any thread may call. Without a rate, no call takes a lock. */
#pragma once

#include "base/address.h"

struct uplink;

struct uplink *uplink_create(void);
void uplink_destroy(struct uplink *uplink);

/* 0 for no limit. It also applies to the downloads that are running. */
void uplink_set_rate(struct uplink *uplink, uint64_t bytes_per_second);

/* How much of `bytes` to read at once, so that the pause after it is short. */
size_t uplink_portion(const struct uplink *uplink, size_t bytes);

/* Returns the milliseconds for which the caller must not read on. `bytes` may be 0. */
int64_t uplink_charge(struct uplink *uplink, const struct address *client, uint64_t bytes,
                      int64_t now_ms);
