#include "stats/traffic.h"

#include "base/json.h"
#include "base/json_member.h"

uint64_t traffic_volume(const struct traffic *traffic)
{
    return MAX(traffic->bytes, traffic->bytes_fetched) + traffic->bytes_tunnelled;
}

void traffic_add(struct traffic *sum, const struct traffic *more)
{
    sum->requests += more->requests;
    sum->hits += more->hits;
    sum->bytes += more->bytes;
    sum->bytes_fetched += more->bytes_fetched;
    sum->bytes_tunnelled += more->bytes_tunnelled;
}

void traffic_write(const struct traffic *traffic, struct buffer *out)
{
    json_add_number(out, "requests", traffic->requests);
    json_add_number(out, "hits", traffic->hits);
    json_add_number(out, "bytes", traffic->bytes);
    json_add_number(out, "bytes_from_origin", traffic->bytes_fetched);
    json_add_number(out, "bytes_saved", bytes_saved(traffic->bytes, traffic->bytes_fetched));
    json_add_number(out, "bytes_tunnelled", traffic->bytes_tunnelled);
}

struct traffic traffic_read(const json_t *object)
{
    struct traffic traffic = {
        .requests = count_of(object, "requests"),
        .hits = count_of(object, "hits"),
        .bytes = count_of(object, "bytes"),
        .bytes_fetched = count_of(object, "bytes_from_origin"),
        .bytes_tunnelled = count_of(object, "bytes_tunnelled"),
    };

    /* The first release kept only what was saved. */
    if (!json_object_get(object, "bytes_from_origin"))
        traffic.bytes_fetched = traffic.bytes - MIN(count_of(object, "bytes_saved"), traffic.bytes);
    return traffic;
}
