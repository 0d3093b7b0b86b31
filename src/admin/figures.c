#include "admin/figures.h"

#include <inttypes.h>
#include <string.h>
#include <unistd.h>

#include "base/clock.h"
#include "base/json.h"
#include "stats/traffic.h"
#include "store/store.h"

static void add_node_figures(struct figures *figures, struct node *node)
{
    uint64_t values[NODE_FIGURE_COUNT];

    node_measure(node, values);
#define X(constant, name, help)                                                                    \
    figures->items[figures->count++] =                                                             \
        (struct figure){name, help, (constant) >= NODE_FIRST_GAUGE, values[constant]};
    NODE_FIGURES(X)
#undef X
}

void figures_take(struct figures *figures, struct server *server)
{
    const _Atomic uint64_t *counts = figures->counters.values;
    struct store_stats store = store_stats(server->store);

    *figures = (struct figures){.policy = store.policy};
    server_count(server, &figures->counters);

    const struct figure items[] = {
#define X(constant, name, help) {name, help, false, counts[constant]},
        COUNTERS(X)
#undef X
            {"evictions", "Files removed to make room.", false, store.evictions},
        {"bytes_ahead", "Bytes fetched before anyone asked for them.", false, store.bytes_ahead},
        {"bytes_ahead_used", "Bytes fetched ahead that were then asked for.", false,
         store.bytes_ahead_used},
        {"bytes_ahead_wasted", "Bytes fetched ahead that left the cache unused.", false,
         store.bytes_ahead_wasted},
        {"bytes_merged", "Bytes freed by merging equal files.", false, store.bytes_merged},
        {"blocks_damaged", "Blocks that failed their checksum.", false, store.blocks_damaged},
        {"disk_errors", "Failed operations on a cache disk.", false, store.disk_errors},
        {"index_commits", "Times that the index was brought up to date on disk.", false,
         store.index_commits},
        {"bytes_saved", "Bytes delivered less bytes fetched from origins.", true,
         bytes_saved(counts[COUNTER_BYTES_SERVED], counts[COUNTER_BYTES_FROM_ORIGIN])},
        {"pins", "Pinned keys.", true, store.pins},
        {"objects", "Files in the cache, whole or in part.", true, store.objects},
        {"bytes_stored", "Bytes in the cache.", true, store.bytes_stored},
        {"cache_size", "The most bytes that the cache may hold.", true, store.capacity_bytes},
        {"connections", "Open connections from clients.", true, server_connections(server)},
    };
    _Static_assert(ARRAY_LENGTH(items) + NODE_FIGURE_COUNT <= MAX_FIGURES, "raise MAX_FIGURES");

    figures->count = ARRAY_LENGTH(items);
    memcpy(figures->items, items, sizeof items);
    if (server->node)
        add_node_figures(figures, server->node);
}

void figures_write_status(const struct figures *figures, const struct server *server,
                          struct buffer *out)
{
    json_add_text(out, "version", PACKAGE_VERSION);
    json_add_text(out, "state", server->is_draining ? "draining" : "serving");
    json_add_number(out, "pid", (uint64_t)getpid());
    json_add_number(out, "uptime", (uint64_t)MAX(clock_unix_seconds() - server->started_at, 0));
    json_add_text(out, "policy", figures->policy);
    for (size_t i = 0; i < figures->count; i++)
        json_add_number(out, figures->items[i].name, figures->items[i].value);
    json_open(out, "not_stored", '{');
    for (enum refusal reason = REFUSAL_NONE + 1; reason < REFUSAL_COUNT; reason++)
        json_add_number(out, refusal_name(reason), figures->counters.refusals[reason]);
    json_close(out, '}');
}

static void describe_metric(struct buffer *out, const char *name, bool is_gauge, const char *help)
{
    buffer_printf(out, "# HELP lfcache_%s %s\n# TYPE lfcache_%s %s\n", name, help, name,
                  is_gauge ? "gauge" : "counter");
}

struct metric_name {
    char text[96];
};

/* Prometheus wants the unit last, and then "_total" on a counter. */
static struct metric_name metric_name_of(const char *prefix, const struct figure *figure)
{
    bool unit_leads = strncmp(figure->name, "bytes_", strlen("bytes_")) == 0;
    bool is_bytes = unit_leads || strstr(figure->name, "_size");
    struct metric_name name;

    snprintf(name.text, sizeof name.text, "%s%s%s%s", prefix,
             figure->name + (unit_leads ? strlen("bytes_") : 0), is_bytes ? "_bytes" : "",
             figure->is_gauge ? "" : "_total");
    return name;
}

static void write_metric(struct buffer *out, const struct figure *figure)
{
    struct metric_name name = metric_name_of("", figure);

    describe_metric(out, name.text, figure->is_gauge, figure->help);
    buffer_printf(out, "lfcache_%s %" PRIu64 "\n", name.text, figure->value);
}

static void add_label_value(struct buffer *out, const char *text)
{
    for (; *text; text++) {
        if (*text == '"' || *text == '\\')
            buffer_add_char(out, '\\');
        buffer_add_char(out, *text >= ' ' && *text <= '~' ? *text : '_');
    }
}

/* These have names of their own, or a sum over the total's name would count everything twice. */
static void write_service_metrics(struct buffer *out, const struct figures *figures)
{
    static const enum counter counters[] = {
        COUNTER_REQUESTS,          COUNTER_HITS,
        COUNTER_TUNNELS,           COUNTER_ERRORS,
        COUNTER_BYTES_SERVED,      COUNTER_BYTES_FROM_CACHE,
        COUNTER_BYTES_FROM_ORIGIN, COUNTER_BYTES_TUNNELLED,
    };

    for (size_t i = 0; i < ARRAY_LENGTH(counters); i++) {
        const struct figure *total = &figures->items[counters[i]];
        struct metric_name name = metric_name_of("service_", total);

        describe_metric(out, name.text, false, total->help);
        for (unsigned service = 0; service < service_count(); service++) {
            buffer_printf(out, "lfcache_%s{service=\"", name.text);
            add_label_value(out, service_label(service));
            buffer_printf(out, "\"} %" PRIu64 "\n",
                          figures->counters.services[service][counters[i]]);
        }
    }
}

void figures_write_metrics(const struct figures *figures, const struct server *server,
                           struct buffer *out)
{
    describe_metric(out, "info", true, "The version and the eviction policy.");
    buffer_printf(out, "lfcache_info{version=\"%s\",policy=\"%s\"} 1\n", PACKAGE_VERSION,
                  figures->policy);
    describe_metric(out, "start_time_seconds", true, "When lfcd started, in Unix time.");
    buffer_printf(out, "lfcache_start_time_seconds %" PRIu64 "\n", (uint64_t)server->started_at);
    for (size_t i = 0; i < figures->count; i++)
        write_metric(out, &figures->items[i]);
    write_service_metrics(out, figures);
    describe_metric(out, "not_stored_total", false, "Responses that were not stored, by reason.");
    for (enum refusal reason = REFUSAL_NONE + 1; reason < REFUSAL_COUNT; reason++)
        buffer_printf(out, "lfcache_not_stored_total{reason=\"%s\"} %" PRIu64 "\n",
                      refusal_name(reason), figures->counters.refusals[reason]);
}
