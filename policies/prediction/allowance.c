#include "policies/prediction/allowance.h"

#include "base/macros.h"

/* Shares of the cache: the most that good times can save up for bad ones, and the largest file that
 * is worth displacing others for on a guess. */
#define MAX_BALANCE 0.5
#define MAX_FILE 0.25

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
    if (allowance->balance_bytes < 0 ||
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
