#include "sim/profile.h"

#include <ctype.h>
#include <string.h>

#include "base/alloc.h"
#include "base/table.h"

enum { LONGEST_HOST = 255 };

struct host_text {
    char text[LONGEST_HOST + 1];
};

/* The offset at which the next text will lie, which is never 0. */
static size_t begin_text(struct profile *profile)
{
    if (profile->texts.length == 0)
        buffer_add_char(&profile->texts, '\0');
    return profile->texts.length;
}

static size_t keep(struct profile *profile, const void *data, size_t bytes)
{
    size_t offset = begin_text(profile);

    buffer_add(&profile->texts, data, bytes);
    return offset;
}

/* In lower case, of a URL or, if `bare`, also of HOST[:PORT]. */
static struct host_text host_in(const char *url, bool bare, bool with_port)
{
    const char *scheme_end = strstr(url, "://");
    const char *start = scheme_end && *url != '/' ? scheme_end + strlen("://") : bare ? url : "";
    const char *user_end = memrchr(start, '@', strcspn(start, "/?#"));
    struct host_text host = {""};

    if (user_end)
        start = user_end + 1;

    size_t length = strcspn(start, *start == '[' || with_port ? "/?#" : ":/?#");
    for (size_t i = 0; i < MIN(length, LONGEST_HOST); i++)
        host.text[i] = (char)tolower((unsigned char)start[i]);
    return host;
}

static uint32_t number_source(struct profile *profile, const char *name)
{
    uint64_t hash = table_hash(name, strlen(name));
    uint32_t source = numbering_get(&profile->source_numbers, hash);

    if (source == UNNUMBERED) {
        source = (uint32_t)profile->source_count++;
        numbering_set(&profile->source_numbers, hash, source);
        profile->sources = xgrow(profile->sources, &profile->source_capacity, profile->source_count,
                                 sizeof *profile->sources);
        profile->sources[source] =
            (struct profile_source){.name = keep(profile, name, strlen(name) + 1)};
    }
    return source;
}

static void add_service_host(struct profile *profile, const char *label, const char *host)
{
    uint64_t label_hash = table_hash(label, strlen(label));
    uint64_t host_hash = table_hash(host, strlen(host)) + label_hash;
    uint32_t service = numbering_get(&profile->service_numbers, label_hash);

    if (service == UNNUMBERED) {
        service = (uint32_t)profile->service_count++;
        numbering_set(&profile->service_numbers, label_hash, service);
        profile->services = xgrow(profile->services, &profile->service_capacity,
                                  profile->service_count, sizeof *profile->services);
        profile->services[service] =
            (struct profile_service){.label = keep(profile, label, strlen(label) + 1)};
    }
    if (numbering_get(&profile->service_hosts, host_hash) == UNNUMBERED) {
        numbering_set(&profile->service_hosts, host_hash, service);
        buffer_add(&profile->services[service].hosts, host, strlen(host) + 1);
    }
}

static void add_location(struct profile *profile, uint32_t number, const char *url,
                         const struct rule *rule)
{
    bool is_shared = rule && rule->shares;
    uint32_t source =
        number_source(profile, is_shared ? rule->label : host_in(url, false, false).text);

    profile->locations = xgrow(profile->locations, &profile->location_capacity, (size_t)number + 1,
                               sizeof *profile->locations);
    while (profile->location_count < number)
        profile->locations[profile->location_count++] = (struct profile_location){0};
    profile->locations[profile->location_count++] = (struct profile_location){
        .url = begin_text(profile), .source = source, .is_shared = is_shared};
    profile->ruled_locations += rule != NULL;
    url_add_masked(&profile->texts, url, false);
    buffer_add_char(&profile->texts, '\0');
}

void profile_add_download(struct profile *profile, const struct log_entry *download,
                          const struct request *request, const struct rule *rule)
{
    if (request->location >= profile->location_count)
        add_location(profile, request->location, download->url, rule);
    else if (download->plain)
        return;

    struct profile_location *location = &profile->locations[request->location];
    location->uncacheable |= request->uncacheable;
    profile->has_unplaced |= request->unplaced;
    location->has_size |= request->whole || download->size;
    if (download->has_digest && !location->digest) {
        profile->has_digests = true;
        location->digest = keep(profile, download->digest, sizeof download->digest);
    }
    if (download->service)
        add_service_host(profile, download->service, host_in(download->url, false, true).text);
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

void profile_add_other(struct profile *profile, const struct log_entry *entry)
{
    if (entry->kind <= LOG_OTHER)
        profile->bytes[entry->kind] += entry->bytes;
    if (entry->kind == LOG_TOTALS) {
        add_totals(&profile->totals, entry->totals);
    } else if (entry->kind == LOG_HOST || entry->kind == LOG_ENCRYPTED) {
        uint32_t source = number_source(profile, host_in(entry->url, true, false).text);

        if (entry->kind == LOG_HOST)
            profile->sources[source].small_bytes += entry->bytes;
        else
            profile->sources[source].encrypted_bytes += entry->bytes;
    }
}

void profile_free(struct profile *profile)
{
    for (size_t i = 0; i < profile->service_count; i++)
        buffer_free(&profile->services[i].hosts);
    free(profile->locations);
    free(profile->sources);
    free(profile->services);
    numbering_free(&profile->source_numbers);
    numbering_free(&profile->service_numbers);
    numbering_free(&profile->service_hosts);
    buffer_free(&profile->texts);
}
