/* The commands that only look. */
#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/size.h"
#include "lfcctl/commands.h"

static void add_share(json_t *object, const char *member, const char *amount, uint64_t part,
                      uint64_t whole, const char *of_what)
{
    json_object_set_new(object, member,
                        whole ? json_sprintf("%s (%.1f%% of %s)", amount,
                                             100.0 * (double)part / (double)whole, of_what)
                              : json_string(amount));
}

static void add_byte_share(json_t *status, const char *member, const char *whole_member)
{
    uint64_t part = count_of(status, member), whole = count_of(status, whole_member);

    if (json_object_get(status, member))
        add_share(status, member, size_format(part).text, part, whole, size_format(whole).text);
}

static void add_reasons(json_t *status)
{
    struct buffer text = {0};
    const char *reason;
    json_t *count;

    json_object_foreach(json_object_get(status, "not_stored"), reason, count)
    {
        if (as_count(count))
            buffer_printf(&text, "%s%ju %s", text.length ? ", " : "", (uintmax_t)as_count(count),
                          reason);
    }
    json_object_set_new(status, "not_stored", text.length ? json_string(text.data) : json_null());
    buffer_free(&text);
}

static void print_status(const json_t *answer)
{
    static const struct field fields[] = {
        {"version", "Version", FIELD_TEXT},
        {"state", "State", FIELD_TEXT},
        {"uptime", "Running for", FIELD_SECONDS},
        {"policy", "Policy", FIELD_TEXT},
        {"objects", "Files", FIELD_COUNT},
        {"bytes_stored", "Stored", FIELD_TEXT},
        {"connections", "Connections", FIELD_COUNT},
        {"requests", "Requests", FIELD_COUNT},
        {"hits", "Hits", FIELD_TEXT},
        {"errors", "Errors", FIELD_COUNT},
        {"bytes_saved", "Saved", FIELD_TEXT},
        {"bytes_from_cache", "From the cache", FIELD_TEXT},
        {"bytes_from_peers", "From peers", FIELD_BYTES},
        {"bytes_from_origin", "From origins", FIELD_BYTES},
        {"bytes_ahead", "Fetched ahead", FIELD_BYTES},
        {"bytes_ahead_used", "  and used", FIELD_BYTES},
        {"bytes_ahead_wasted", "  and wasted", FIELD_BYTES},
        {"bytes_tunnelled", "Tunnelled", FIELD_BYTES},
        {"not_stored", "Not stored", FIELD_TEXT},
        {"evictions", "Evictions", FIELD_COUNT},
        {"blocks_damaged", "Damaged blocks", FIELD_COUNT},
        {"disk_errors", "Disk errors", FIELD_COUNT},
        {0},
    };
    json_t *status = json_deep_copy(answer);
    uint64_t hits = count_of(status, "hits"), requests = count_of(status, "requests"),
             tunnels = count_of(status, "tunnels");
    char *hits_text = xasprintf("%ju", (uintmax_t)hits);

    add_share(status, "hits", hits_text, hits, requests - MIN(tunnels, requests),
              tunnels ? "requests, tunnels aside" : "requests");
    add_byte_share(status, "bytes_saved", "bytes_served");
    add_byte_share(status, "bytes_stored", "cache_size");
    add_byte_share(status, "bytes_from_cache", "bytes_served");
    add_reasons(status);
    view_print_fields(status, fields);
    free(hits_text);
    json_decref(status);
}

int status_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation, (struct call){.method = "GET", .path = "/status"}, print_status,
                        err);
}

int list_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {
        {"size", "SIZE", FIELD_BYTES},
        {"bytes_stored", "STORED", FIELD_BYTES},
        {"hits", "HITS", FIELD_COUNT},
        {"idle", "IDLE", FIELD_SECONDS},
        {"pinned", "PINNED", FIELD_FLAG},
        {"url", "URL", FIELD_TEXT},
        {0},
    };
    struct call call = {.method = "GET",
                        .path = "/files",
                        .takes_long = true,
                        .name = "prefix",
                        .value = invocation->count ? invocation->operands[0] : NULL};

    return show_rows(invocation, call, columns,
                     call.value ? "no stored file has that prefix" : "the cache is empty", err);
}

int usage_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {
        {"requests", "REQUESTS", FIELD_COUNT}, {"hits", "HITS", FIELD_COUNT},
        {"bytes", "DELIVERED", FIELD_BYTES},   {"bytes_from_origin", "FETCHED", FIELD_BYTES},
        {"bytes_saved", "SAVED", FIELD_BYTES}, {"bytes_tunnelled", "TUNNELLED", FIELD_BYTES},
        {"name", "NAME", FIELD_TEXT},          {0},
    };
    struct call call = {.method = "GET", .path = "/usage", .name = "by", .value = invocation->by};

    return show_rows(invocation, call, columns, "nothing has been served since lfcd started", err);
}

int pins_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {
        {"stored", "STORED", FIELD_FLAG}, {"key", "KEY", FIELD_TEXT}, {0}};

    return show_rows(invocation, (struct call){.method = "GET", .path = "/pins"}, columns,
                     "nothing is pinned", err);
}

static void print_group(const json_t *group)
{
    struct buffer url = {0};

    if (json_array_size(group) > 0)
        puts("\nIts group, which is fetched with it:");
    for (size_t i = 0; i < json_array_size(group); i++) {
        const json_t *member = json_array_get(group, i);

        buffer_truncate(&url, 0);
        view_add_text(&url, text_of(member, "url"));
        printf("%4.0f%%  %10s  %s\n",
               100 * json_number_value(json_object_get(member, "probability")),
               size_format(count_of(member, "size")).text, buffer_text(&url));
    }
    buffer_free(&url);
}

static void print_explanation(const json_t *answer)
{
    static const struct field fields[] = {
        {"url", "URL", FIELD_TEXT},
        {"rule", "Rule", FIELD_TEXT},
        {"key", "Key", FIELD_TEXT},
        {"pinned", "Pinned", FIELD_FLAG},
        {"stored", "Stored", FIELD_FLAG},
        {"reason", "Reason", FIELD_TEXT},
        {"explanation", "Explanation", FIELD_TEXT},
        {"remedy", "What to do", FIELD_TEXT},
        {0},
    };
    static const struct field variant_fields[] = {
        {"variant", "Variant", FIELD_TEXT},
        {"size", "Size", FIELD_BYTES},
        {"blocks_present", "Blocks present", FIELD_COUNT},
        {"blocks", "Blocks in all", FIELD_COUNT},
        {"complete", "Complete", FIELD_FLAG},
        {"validator", "Validator", FIELD_TEXT},
        {"fresh", "Fresh", FIELD_FLAG},
        {"age", "Age", FIELD_SECONDS},
        {"lifetime", "Lifetime", FIELD_SECONDS},
        {"hits", "Hits", FIELD_COUNT},
        {0},
    };
    const json_t *variants = json_object_get(answer, "variants");

    view_print_fields(answer, fields);
    for (size_t i = 0; i < json_array_size(variants); i++) {
        putchar('\n');
        view_print_fields(json_array_get(variants, i), variant_fields);
    }
    print_group(json_object_get(answer, "group"));
}

int explain_command(const struct invocation *invocation, struct error *err)
{
    struct call call = {
        .method = "GET", .path = "/explain", .name = "url", .value = invocation->operands[0]};

    return show_objects(invocation, call, print_explanation, err);
}

static void print_suggestion(void *count, json_t *suggestion)
{
    printf("%s%s", (*(size_t *)count)++ ? "\n" : "", text_of(suggestion, "text"));
}

int suggest_rules_command(const struct invocation *invocation, struct error *err)
{
    size_t count = 0;
    struct call call = {.socket = invocation->socket,
                        .method = "GET",
                        .path = "/suggestions",
                        .takes_long = true,
                        .receive = print_suggestion,
                        .context = &count};

    if (invocation->json)
        return show_rows(invocation, call, NULL, NULL, err);
    if (call_run(&call, err) < 0)
        return -1;
    if (!count)
        message(
            "there is no rule to suggest yet: lfcd has not seen the same files at two locations");
    return 0;
}
