#include "sim/report/census.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/table.h"

enum { LONGEST_HOST = 255 };

static size_t keep_text(struct census *census, const char *text)
{
    size_t offset = census->texts.length;

    buffer_add(&census->texts, text, strlen(text) + 1);
    return offset;
}

/* Takes a URL or, if `bare`, also HOST[:PORT]. */
static uint32_t number_host(struct census *census, const char *url, bool bare)
{
    const char *scheme_end = strstr(url, "://");
    const char *start = scheme_end && *url != '/' ? scheme_end + strlen("://") : bare ? url : "";
    const char *user_end = memrchr(start, '@', strcspn(start, "/?#"));
    char name[LONGEST_HOST + 1] = "";

    if (user_end)
        start = user_end + 1;

    size_t length = MIN(strcspn(start, *start == '[' ? "/?#" : ":/?#"), LONGEST_HOST);
    for (size_t i = 0; i < length; i++)
        name[i] = (char)tolower((unsigned char)start[i]);

    uint64_t hash = table_hash(name, length);
    uint32_t host = numbering_get(&census->host_numbers, hash);
    if (host == UNNUMBERED) {
        host = (uint32_t)census->host_count++;
        numbering_set(&census->host_numbers, hash, host);
        census->hosts =
            xgrow(census->hosts, &census->host_capacity, census->host_count, sizeof *census->hosts);
        census->hosts[host] = (struct census_host){.name = keep_text(census, name)};
    }
    return host;
}

static void see_download(struct census *census, const struct log_entry *entry, uint32_t location)
{
    if (location == census->location_count) {
        uint32_t host = number_host(census, entry->url, false);

        census->locations = xgrow(census->locations, &census->location_capacity,
                                  ++census->location_count, sizeof *census->locations);
        census->locations[location] =
            (struct census_location){.url = census->texts.length, .host = host};
        url_add_masked(&census->texts, entry->url, false);
        buffer_add_char(&census->texts, '\0');
    }
    census->locations[location].uncacheable |= entry->uncacheable;
    if (entry->has_digest && !census->locations[location].digest) {
        census->has_digests = true;
        census->locations[location].digest = census->texts.length;
        buffer_add(&census->texts, entry->digest, sizeof entry->digest);
    }
}

static void add_totals(struct totals_record *sum, const struct totals_record *period)
{
    sum->packets += period->packets;
    sum->small_transfers += period->small_transfers;
    sum->small_bytes += period->small_bytes;
    sum->dropped_packets += period->dropped_packets;
    sum->shed_flows += period->shed_flows;
    sum->min_size = MAX(sum->min_size, period->min_size);
}

void census_see(void *context, const struct log_entry *entry, const struct request *request)
{
    struct census *census = context;

    if (entry->kind <= LOG_OTHER)
        census->bytes[entry->kind] += entry->bytes;
    if (request) {
        see_download(census, entry, request->location);
    } else if (entry->kind == LOG_TOTALS) {
        add_totals(&census->totals, entry->totals);
    } else if (entry->kind == LOG_HOST || entry->kind == LOG_ENCRYPTED) {
        uint32_t host = number_host(census, entry->url, true);

        if (entry->kind == LOG_HOST)
            census->hosts[host].small_bytes += entry->bytes;
        else
            census->hosts[host].encrypted_bytes += entry->bytes;
    }
}

uint64_t census_all_bytes(const struct census *census)
{
    uint64_t bytes = census->totals.small_bytes;

    for (size_t kind = 0; kind < ARRAY_LENGTH(census->bytes); kind++)
        bytes += census->bytes[kind];
    return bytes;
}

void census_free(struct census *census)
{
    free(census->locations);
    free(census->hosts);
    numbering_free(&census->host_numbers);
    buffer_free(&census->texts);
}
