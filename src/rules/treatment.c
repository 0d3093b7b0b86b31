#include "rules/treatment.h"

#include "rules/ruling.h"

struct treatment treatment_of(const struct rules *rules, const struct url *url)
{
    struct treatment treatment = {0};

    treatment.rule = rules_match(rules, url, &treatment.key);
    treatment.refusal = rule_refusal(treatment.rule);
    return treatment;
}

bool refusal_precedes_fetch(enum refusal refusal)
{
    return refusal == REFUSAL_METHOD || refusal == REFUSAL_AUTHORIZED || refusal == REFUSAL_RULE ||
           refusal == REFUSAL_BYPASS;
}
