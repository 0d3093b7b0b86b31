#include "stats/usage.h"

#include <stdlib.h>

#include "base/address.h"
#include "base/json.h"

enum { SUBNET_BITS_V4 = 24, SUBNET_BITS_V6 = 64 };

void usage_init(struct usage *usage)
{
    for (size_t kind = 0; kind < USAGE_KINDS; kind++)
        usage->by[kind] = (struct ranking){.places = USAGE_MAX_CLIENTS};
}

void usage_free(struct usage *usage)
{
    for (size_t kind = 0; kind < USAGE_KINDS; kind++)
        ranking_clear(&usage->by[kind]);
}

static void add_to_subnet(struct ranking *subnets, const struct ranked *client)
{
    struct address address;

    if (!address_parse_host(client->name, &address)) {
        ranking_add(subnets, client->name, &client->traffic);
        return;
    }
    struct network subnet = network_around(&address, SUBNET_BITS_V4, SUBNET_BITS_V6);
    ranking_add(subnets, network_format(&subnet).text, &client->traffic);
}

void usage_add_clients(struct usage *usage, const struct ranking *clients)
{
    ranking_add_all(&usage->by[USAGE_BY_CLIENT], clients);
    table_for_each(link, &clients->names)
        add_to_subnet(&usage->by[USAGE_BY_SUBNET], container_of(link, struct ranked, link));
    traffic_add(&usage->by[USAGE_BY_SUBNET].rest, &clients->rest);
}

static void write_line(const char *name, const struct traffic *traffic, struct buffer *out)
{
    json_open(out, NULL, '{');
    json_add_text(out, "name", name);
    traffic_write(traffic, out);
    json_close(out, '}');
    buffer_add_char(out, '\n');
}

void usage_write(const struct usage *usage, enum usage_kind kind, struct buffer *out)
{
    const struct ranking *ranking = &usage->by[kind];
    struct ranked **sorted = ranking_sort(ranking, BY_VOLUME);

    for (size_t i = 0; i < ranking->names.count; i++)
        write_line(sorted[i]->name, &sorted[i]->traffic, out);
    if (ranking->rest.requests)
        write_line("other", &ranking->rest, out);
    free(sorted);
}
