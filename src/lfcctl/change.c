/* The commands that change the cache or its settings. */
#include <string.h>

#include "base/progress.h"
#include "base/size.h"
#include "lfcctl/commands.h"

static struct call post(const char *path, const char *name, const char *value)
{
    return (struct call){.method = "POST", .path = path, .name = name, .value = value};
}

static int post_each_url(const struct invocation *invocation, const char *path,
                         void (*print)(const json_t *answer), struct error *err)
{
    for (size_t i = 0; i < invocation->count; i++)
        if (show_objects(invocation, post(path, "url", invocation->operands[i]), print, err) < 0)
            return -1;
    return 0;
}

static void print_purged(const json_t *answer)
{
    uint64_t done = count_of(answer, "nodes_purged"), pending = count_of(answer, "nodes_pending");

    printf("Purged %s.\n", quantity(count_of(answer, "purged"), "file").text);
    if (done)
        printf("Also purged on %s.\n", quantity(done, "other node").text);
    if (pending)
        printf("%s did not answer, and will purge when back in touch.\n",
               quantity(pending, "node").text);
    if (json_is_true(json_object_get(answer, "queued")))
        puts("The directory cannot be reached. The other nodes will purge when it is back.");
}

int purge_command(const struct invocation *invocation, struct error *err)
{
    const char *path = invocation->local ? "/purge-local" : "/purge";

    if (invocation->count)
        return post_each_url(invocation, path, print_purged, err);
    return show_objects(invocation,
                        invocation->rule ? post(path, "rule", invocation->rule)
                                         : post(path, "prefix", invocation->prefix),
                        print_purged, err);
}

static void print_pin(const json_t *answer)
{
    bool is_pinned = json_is_true(json_object_get(answer, "pinned"));
    bool is_stored = json_is_true(json_object_get(answer, "stored"));
    struct buffer key = {0};

    view_add_text(&key, text_of(answer, "key"));
    printf("%s %s%s\n", is_pinned ? "Pinned" : "Unpinned", buffer_text(&key),
           is_pinned && !is_stored ? " (not stored yet; \"lfcctl prefetch\" fetches it)" : "");
    buffer_free(&key);
}

int pin_command(const struct invocation *invocation, struct error *err)
{
    return post_each_url(invocation, "/pin", print_pin, err);
}

static void print_unpinned_set(const json_t *answer)
{
    printf("Removed the set of %s. Those that nothing else pins can be evicted again.\n",
           quantity(count_of(answer, "files"), "file").text);
}

int unpin_command(const struct invocation *invocation, struct error *err)
{
    if (!invocation->set == !invocation->count)
        return error_mistake(err, "unpin takes URL..., or --set SET");
    if (invocation->set)
        return show_objects(invocation, post("/unpin-set", "set", invocation->set),
                            print_unpinned_set, err);
    return post_each_url(invocation, "/unpin", print_pin, err);
}

int sets_command(const struct invocation *invocation, struct error *err)
{
    static const struct field columns[] = {{"files", "FILES", FIELD_COUNT},
                                           {"missing", "MISSING", FIELD_COUNT},
                                           {"bytes", "SIZE", FIELD_BYTES},
                                           {"set", "SET", FIELD_TEXT},
                                           {0}};

    return show_rows(invocation, (struct call){.method = "GET", .path = "/sets"}, columns,
                     "there are no sets; \"lfcctl prefetch --set SET\" makes one", err);
}

static void print_offline(const json_t *answer)
{
    puts(json_is_true(json_object_get(answer, "offline")) ? "on" : "off");
}

int offline_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation,
                        invocation->count ? post("/offline", "state", invocation->operands[0])
                                          : (struct call){.method = "GET", .path = "/offline"},
                        print_offline, err);
}

struct verification {
    struct progress progress;
    json_t *report; /* the latest */
};

static void follow_verification(void *context, json_t *report)
{
    struct verification *verification = context;
    uint64_t checked = count_of(report, "files_checked"), total = count_of(report, "files");

    json_decref(verification->report);
    verification->report = json_incref(report);
    progress_show(&verification->progress, (double)checked / (double)MAX(total, 1),
                  size_format(count_of(report, "bytes_checked")).text);
}

int verify_command(const struct invocation *invocation, struct error *err)
{
    struct verification verification = {0};
    struct call call = {.socket = invocation->socket,
                        .method = "POST",
                        .path = "/verify",
                        .receive = follow_verification,
                        .context = &verification};
    int rc = call_run(&call, err);
    const json_t *report = verification.report;
    uint64_t damaged = count_of(report, "blocks_damaged");

    progress_hide(&verification.progress);
    if (rc == 0 && invocation->json)
        view_print_json(report);
    else if (rc == 0)
        printf("Checked %s (%s): %s.\n", quantity(count_of(report, "files_checked"), "file").text,
               size_format(count_of(report, "bytes_checked")).text,
               damaged ? quantity(damaged, "damaged block").text : "no damage");
    if (rc == 0 && damaged)
        rc = error_set(err, "what was damaged has been dropped, and is fetched again when needed");
    json_decref(verification.report);
    return rc;
}

static void print_policy(const json_t *answer)
{
    puts(text_of(answer, "policy"));
}

int policy_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation,
                        invocation->count ? post("/policy", "name", invocation->operands[0])
                                          : (struct call){.method = "GET", .path = "/policy"},
                        print_policy, err);
}

static void print_resized(const json_t *answer)
{
    printf("The cache may hold %s, and holds %s.\n",
           size_format(count_of(answer, "cache_size")).text,
           size_format(count_of(answer, "bytes_stored")).text);
}

int resize_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation, post("/resize", "size", invocation->operands[0]), print_resized,
                        err);
}

static void print_reloaded(const json_t *answer)
{
    if (*text_of(answer, "needs_restart"))
        printf("Reloaded, but only a restart applies the change to %s.\n",
               text_of(answer, "needs_restart"));
    else
        puts("Reloaded.");
}

int reload_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation, post("/reload", NULL, NULL), print_reloaded, err);
}

static void print_upgraded(const json_t *answer)
{
    uint64_t connections = count_of(answer, "old_connections");

    printf("Upgraded: lfcd %s serves as process %ju.\n", text_of(answer, "version"),
           (uintmax_t)count_of(answer, "pid"));
    if (connections)
        printf("Process %ju is draining %s, and will then exit.\n",
               (uintmax_t)count_of(answer, "old_pid"), quantity(connections, "connection").text);
}

int upgrade_command(const struct invocation *invocation, struct error *err)
{
    if (show_objects(invocation, post("/upgrade", NULL, NULL), print_upgraded, err) == 0)
        return 0;
    if (strcmp(err->text, "Not Found") == 0)
        error_set(err, "the running lfcd is too old to be upgraded in place; restart it");
    return -1;
}
