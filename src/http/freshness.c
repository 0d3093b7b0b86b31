#include "http/freshness.h"

#include "base/clock.h"
#include "http/date.h"

/* Without an explicit lifetime, a file stays fresh for a tenth of the time since it last changed.
 */
enum { HEURISTIC_DIVISOR = 10, HEURISTIC_MAX_SECONDS = 3 * SECONDS_PER_DAY };

enum { MAX_VARYING_FIELDS = 64 };

const char *refusal_name(enum refusal refusal)
{
    static const char *const names[REFUSAL_COUNT] = {
#define X(constant, word) [constant] = (word),
        REFUSALS(X)
#undef X
    };

    return names[refusal];
}

static bool is_heuristically_cacheable(unsigned status)
{
    static const unsigned statuses[] = {200, 203, 204, 206, 300, 301, 308, 404, 405, 410, 414, 501};

    for (size_t i = 0; i < ARRAY_LENGTH(statuses); i++)
        if (status == statuses[i])
            return true;
    return false;
}

/* These answer one request's credentials, conditions or pace, and say nothing about the URL. */
static bool is_never_stored(unsigned status)
{
    return status < 200 || status == 304 || status == 401 || status == 407 || status == 408 ||
           status == 412 || status == 416 || status == 428 || status == 429 || status == 431 ||
           status == 511;
}

static double date_of(const struct response *response)
{
    int64_t date;

    return date_parse(fields_get(&response->fields, "Date"), &date) ? (double)date
                                                                    : response->received_at;
}

/* Negative if the response states none. */
static double explicit_lifetime(const struct response *response,
                                const struct directives *directives)
{
    if (directives->s_maxage != DIRECTIVE_ABSENT)
        return (double)directives->s_maxage;
    if (directives->max_age != DIRECTIVE_ABSENT)
        return (double)directives->max_age;

    size_t count = fields_count(&response->fields, "Expires");
    int64_t expires;
    if (!count)
        return -1;
    if (count > 1 || !date_parse(fields_get(&response->fields, "Expires"), &expires))
        return 0;
    return MAX((double)expires - date_of(response), 0);
}

static double heuristic_lifetime(const struct response *response)
{
    int64_t modified;

    if (!date_parse(fields_get(&response->fields, "Last-Modified"), &modified))
        return 0;
    double lifetime = (date_of(response) - (double)modified) / HEURISTIC_DIVISOR;
    return MIN(MAX(lifetime, 0), HEURISTIC_MAX_SECONDS);
}

/* The first member of Age. One that is not a whole number is ignored (RFC 9111, section 5.1). */
static int64_t stated_age(const struct response *response)
{
    struct elements ages = {.fields = &response->fields, .name = "Age"};
    struct slice first;
    int64_t seconds;

    return elements_next(&ages, &first) && delta_seconds_parse(first, &seconds) ? seconds : 0;
}

static double age_on_arrival(const struct response *response)
{
    /* Date is rounded down to a second, so the time of arrival must be too. */
    double apparent = (double)(int64_t)response->received_at - date_of(response);
    double delay = MAX(response->received_at - response->requested_at, 0);
    return MAX(apparent, (double)stated_age(response) + delay);
}

struct freshness freshness_of(const struct response *response, double now)
{
    struct freshness freshness = {.directives = directives_of_response(&response->fields)};

    freshness.lifetime = explicit_lifetime(response, &freshness.directives);
    freshness.is_stated = freshness.lifetime >= 0;
    if (!freshness.is_stated)
        freshness.lifetime = heuristic_lifetime(response);
    freshness.age = age_on_arrival(response) + MAX(now - response->received_at, 0);
    return freshness;
}

static bool varies_without_bound(const struct fields *fields)
{
    struct elements elements = {.fields = fields, .name = "Vary"};
    size_t count = 0;

    for (struct slice name; elements_next(&elements, &name);)
        if (slice_is(name, "*") || ++count > MAX_VARYING_FIELDS)
            return true;
    return false;
}

enum refusal freshness_refusal(const struct response *response)
{
    const struct fields *fields = &response->fields;
    struct directives directives = directives_of_response(fields);
    bool is_understood = is_heuristically_cacheable(response->status);

    if (directives.must_understand ? !is_understood : directives.no_store)
        return REFUSAL_NO_STORE;
    if (directives.is_private)
        return REFUSAL_PRIVATE;
    if (varies_without_bound(fields))
        return REFUSAL_VARY;

    double lifetime = explicit_lifetime(response, &directives);
    if (is_never_stored(response->status) ||
        (lifetime < 0 && !is_understood && !directives.is_public))
        return REFUSAL_STATUS;
    if (fields_get(fields, "ETag") || fields_get(fields, "Last-Modified"))
        return REFUSAL_NONE;
    if (lifetime < 0 || directives.no_cache)
        return REFUSAL_NO_VALIDATOR;
    bool may_serve_stale = directives.stale_if_error > 0 || directives.stale_while_revalidate > 0;
    return lifetime > 0 || may_serve_stale ? REFUSAL_NONE : REFUSAL_EXPIRED;
}

static bool forbids_staleness(const struct directives *response)
{
    return response->no_cache || response->must_revalidate || response->proxy_revalidate ||
           response->s_maxage != DIRECTIVE_ABSENT;
}

static bool is_too_old_for(const struct freshness *freshness, const struct directives *request)
{
    if (request->max_age != DIRECTIVE_ABSENT && freshness->age >= (double)request->max_age)
        return true;
    return request->no_cache || (request->min_fresh != DIRECTIVE_ABSENT &&
                                 freshness->lifetime - freshness->age < (double)request->min_fresh);
}

static bool may_be_stale_by(const struct freshness *freshness, int64_t seconds)
{
    return seconds != DIRECTIVE_ABSENT && !forbids_staleness(&freshness->directives) &&
           freshness->age - freshness->lifetime <= (double)seconds;
}

bool freshness_satisfies(const struct freshness *freshness, const struct directives *request)
{
    if (freshness->directives.no_cache || is_too_old_for(freshness, request))
        return false;
    return freshness->age < freshness->lifetime || may_be_stale_by(freshness, request->max_stale);
}

bool freshness_excuses(const struct freshness *freshness, const struct directives *request,
                       enum stale_excuse excuse)
{
    const struct directives *response = &freshness->directives;
    int64_t on_error = MAX(response->stale_if_error, request->stale_if_error);

    if (excuse != STALE_WHILE_REVALIDATING && on_error != DIRECTIVE_ABSENT)
        return may_be_stale_by(freshness, on_error);
    if (is_too_old_for(freshness, request))
        return false;
    if (excuse == STALE_WHILE_REVALIDATING)
        return may_be_stale_by(freshness, response->stale_while_revalidate);
    return excuse == STALE_ORIGIN_UNREACHABLE && may_be_stale_by(freshness, SECONDS_PER_DAY);
}
