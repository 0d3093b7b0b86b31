#include "rules/treatment.h"

bool refusal_precedes_fetch(enum refusal refusal)
{
    return refusal == REFUSAL_METHOD || refusal == REFUSAL_AUTHORIZED || refusal == REFUSAL_RULE ||
           refusal == REFUSAL_BYPASS;
}
