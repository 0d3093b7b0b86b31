#include "upstream/fallbacks.h"

#include "base/alloc.h"

void fallbacks_add(struct fallbacks *fallbacks, struct url url)
{
    if (fallbacks->count == MAX_FALLBACKS) {
        url_free(&url);
        return;
    }
    fallbacks->urls = xreallocarray(fallbacks->urls, fallbacks->count + 1, sizeof url);
    fallbacks->urls[fallbacks->count++] = url;
}

void fallbacks_free(struct fallbacks *fallbacks)
{
    for (size_t i = 0; i < fallbacks->count; i++)
        url_free(&fallbacks->urls[i]);
    free(fallbacks->urls);
    *fallbacks = (struct fallbacks){0};
}

static const struct url *url_at(const struct fallbacks *fallbacks, const struct url *first,
                                size_t number)
{
    return number ? &fallbacks->urls[number - 1] : first;
}

static bool choose(struct fallbacks *fallbacks, const struct url *first,
                   const struct health *health)
{
    int rounds = fallbacks->absence ? 1 : 2;

    for (int takes_failed = false; takes_failed < rounds; takes_failed++)
        for (size_t i = 0; i <= fallbacks->count; i++)
            if (!(fallbacks->tried >> i & 1) &&
                (takes_failed ||
                 !health_has_failed(health, health_name_origin(url_at(fallbacks, first, i))))) {
                fallbacks->current = i;
                fallbacks->tried |= 1U << i;
                return true;
            }
    return false;
}

const struct url *fallbacks_current(struct fallbacks *fallbacks, const struct url *first,
                                    const struct health *health)
{
    if (fallbacks->count && !fallbacks->tried)
        choose(fallbacks, first, health);
    return url_at(fallbacks, first, fallbacks->current);
}

bool fallbacks_have_untried(const struct fallbacks *fallbacks)
{
    if (fallbacks->absence)
        return fallbacks->absence == ABSENCE_DOUBTED;
    return fallbacks->count && (size_t)__builtin_popcount(fallbacks->tried) <= fallbacks->count;
}

bool fallbacks_note(struct fallbacks *fallbacks, const struct url *first, struct health *health,
                    bool has_failed)
{
    if (!fallbacks->count)
        return false;
    health_note(health, health_name_origin(url_at(fallbacks, first, fallbacks->current)),
                has_failed);
    if (!has_failed || choose(fallbacks, first, health))
        return has_failed;
    if (fallbacks->absence != ABSENCE_DOUBTED)
        return false;
    fallbacks->absence = ABSENCE_BELIEVED;
    fallbacks->current = fallbacks->lacking;
    return true;
}

bool fallbacks_doubt_absence(struct fallbacks *fallbacks, const struct url *first,
                             struct health *health)
{
    if (!fallbacks->count || fallbacks->absence == ABSENCE_BELIEVED)
        return false;
    fallbacks_note(fallbacks, first, health, false);
    fallbacks->absence = ABSENCE_DOUBTED;
    fallbacks->lacking = fallbacks->current;
    return choose(fallbacks, first, health);
}
