#include "policies/prediction/allowance.h"

#include "base/macros.h"

/* Shares of the cache: the most that good times can save up for bad ones, and the largest file that
 * is worth displacing others for on a guess. */
#define MAX_BALANCE 0.5
#define MAX_FILE 0.25

/* The opening credit: a share of the cache, up to a limit. */
#define OPENING_SHARE 0.1
#define MAX_OPENING_BYTES GiB(1)

/* What may be risked before anything has been earned. */
static double opening_bytes(const struct allowance *allowance)
{
    return MIN(OPENING_SHARE * (double)allowance->capacity_bytes, (double)MAX_OPENING_BYTES);
}

bool allowance_is_ample(const struct allowance *allowance)
{
    return allowance->balance_bytes >= -opening_bytes(allowance) / 2;
}

static void earn(struct allowance *allowance, double bytes)
{
    allowance->balance_bytes =
        MIN(allowance->balance_bytes + bytes, MAX_BALANCE * (double)allowance->capacity_bytes);
}

void allowance_missed(struct allowance *allowance, uint64_t bytes)
{
    earn(allowance, ALLOWANCE_TRICKLE * (double)bytes);
}

bool allowance_spend(struct allowance *allowance, uint64_t bytes)
{
    if (allowance->balance_bytes < -opening_bytes(allowance) ||
        (double)bytes > MAX_FILE * (double)allowance->capacity_bytes)
        return false;
    allowance->balance_bytes -= (double)bytes;
    return true;
}

void allowance_refund(struct allowance *allowance, uint64_t bytes)
{
    earn(allowance, (double)bytes);
}

void allowance_used(struct allowance *allowance, uint64_t bytes)
{
    earn(allowance, (1 + ALLOWANCE_BONUS) * (double)bytes);
}
