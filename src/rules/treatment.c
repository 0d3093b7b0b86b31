#include "rules/treatment.h"

#include "rules/ruling.h"

struct treatment treatment_of(const struct rules *rules, const struct url *url)
{
    struct treatment treatment = {0};

    treatment.rule = rules_match(rules, url, &treatment.key);
    if (treatment.rule && treatment.rule->content == CONTENT_NEVER)
        treatment.refusal = REFUSAL_RULE;
    return treatment;
}

bool refusal_precedes_fetch(enum refusal refusal)
{
    return refusal == REFUSAL_METHOD || refusal == REFUSAL_AUTHORIZED || refusal == REFUSAL_RULE ||
           refusal == REFUSAL_BYPASS;
}

bool rule_overrides(const struct rule *rule, enum refusal refusal)
{
    if (refusal == REFUSAL_NO_STORE || refusal == REFUSAL_PRIVATE)
        return rule && rule->forces_store;
    return (refusal == REFUSAL_EXPIRED || refusal == REFUSAL_NO_VALIDATOR) && rule_is_fixed(rule);
}

bool rule_heeds_validators(const struct rule *rule)
{
    return !rule || !(rule_is_fixed(rule) || rule->ignores_etag);
}
