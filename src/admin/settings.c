/* Answers that show or change how a running lfcd behaves. */
#include <errno.h>
#include <string.h>

#include "admin/answers.h"
#include "base/json.h"
#include "base/message.h"
#include "base/size.h"
#include "store/manage.h"

int answer_settings(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct store_stats stats = store_stats(inquiry->server->store);

    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "policy", stats.policy);
    json_add_number(&inquiry->out, "cache_size", stats.capacity_bytes);
    json_add_number(&inquiry->out, "bytes_stored", stats.bytes_stored);
    inquiry_end_line(inquiry);
    return 0;
}

int answer_policy(struct inquiry *inquiry, struct error *err)
{
    const char *name = inquiry_argument(inquiry, "name");

    name = cluster_eviction_policy(&inquiry->config->peering, name ? name : "", err);
    if (!name || store_set_policy(inquiry->server->store, name, err) < 0) {
        err->code = EINVAL;
        return -1;
    }
    message("the policy is now %s", name);
    return answer_settings(inquiry, err);
}

int answer_resize(struct inquiry *inquiry, struct error *err)
{
    const char *size = inquiry_argument(inquiry, "size");
    uint64_t bytes;

    if (size_parse(size ? size : "", &bytes, err) < 0) {
        err->code = EINVAL;
        return -1;
    }
    /* A forgotten unit would empty the cache. */
    if (bytes < STORE_BLOCK_BYTES)
        return error_mistake(err, "a cache of %s holds nothing; add a unit, as in 500G",
                             size_format(bytes).text);
    store_resize(inquiry->server->store, bytes);
    message("the cache's size is now %s", size_format(bytes).text);
    return answer_settings(inquiry, err);
}

int answer_offline(struct inquiry *inquiry, struct error *err UNUSED)
{
    json_open(&inquiry->out, NULL, '{');
    json_add_bool(&inquiry->out, "offline", inquiry->server->is_offline);
    inquiry_end_line(inquiry);
    return 0;
}

int answer_change_offline(struct inquiry *inquiry, struct error *err)
{
    const char *state = inquiry_argument(inquiry, "state");

    if (!state || (strcmp(state, "on") != 0 && strcmp(state, "off") != 0))
        return error_mistake(err, "offline takes on or off");
    inquiry->server->is_offline = strcmp(state, "on") == 0;
    message("offline is now %s", state);
    return answer_offline(inquiry, err);
}

int answer_registry(struct inquiry *inquiry, struct error *err)
{
    const char *name = inquiry_argument(inquiry, "name");
    const struct registry *registry =
        name ? registry_named(&inquiry->config->registries, name, strlen(name)) : NULL;

    if (!registry)
        return error_mistake(err, "there is no registry \"%.80s\"; \"lfcctl setup\" lists them",
                             name ? name : "");
    json_open(&inquiry->out, NULL, '{');
    json_add_text(&inquiry->out, "kind", registry_kind_name(registry->kind));
    json_add_text(&inquiry->out, "path", registry->upstreams->target);
    inquiry_end_line(inquiry);
    return 0;
}

int answer_reload(struct inquiry *inquiry, struct error *err)
{
    struct buffer keys = {0};

    if (server_reload(inquiry->server, err) < 0) {
        error_wrap(err, "the configuration stays as it was");
        err->code = 0;
        return -1;
    }
    message("reloaded the configuration");
    server_name_unapplied_keys(inquiry->server, &keys);
    json_open(&inquiry->out, NULL, '{');
    json_add_bool(&inquiry->out, "reloaded", true);
    json_add_text(&inquiry->out, "needs_restart", keys.data);
    inquiry_end_line(inquiry);
    buffer_free(&keys);
    return 0;
}
