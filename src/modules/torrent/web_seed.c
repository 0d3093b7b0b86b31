/* A torrent that is fetched through a mirror route gets that route as its first web seed (BEP 19),
 * provided that the route also holds its payload. Peers cannot be made to use a cache, but they
 * do use web seeds. Whenever anything is amiss, the request is left to the route as it is. */
#include <string.h>

#include "base/alloc.h"
#include "modules/modules.h"
#include "modules/torrent/bencode.h"
#include "modules/torrent/metainfo.h"
#include "proxy/client.h"
#include "proxy/internal.h"
#include "rules/route.h"

enum { MAX_TORRENT_BYTES = 8 << 20, MAX_PLACES = 4, MAX_SEEDS_READ = 1000 };

/* The search for the payload. */
struct search {
    const struct route *route;
    struct subrequest *torrent, *probe;
    struct metainfo metainfo;
    struct url places[MAX_PLACES]; /* on the route, where its first file may be */
    size_t place_count, tried;
};

static struct subrequest *ask_route(struct transaction *transaction, const char *method,
                                    const struct url *url)
{
    const char *agent = fields_get(&transaction->request.fields, "User-Agent");
    struct fields fields = {0};

    if (agent)
        fields_add(&fields, "User-Agent", agent);
    return subrequest_start(transaction, (struct internal_request){
                                             .request = request_make(method, url_copy(url), fields),
                                             .is_for_lfcd = true,
                                             .max_body_bytes = MAX_TORRENT_BYTES,
                                         });
}

static bool has_succeeded(const struct subrequest *subrequest)
{
    return subrequest->status == 200 && !*subrequest->failure.text;
}

/* Takes over `reference`, which is relative to the torrent's URL. */
static void add_place(struct search *search, const struct url *torrent, char *reference)
{
    struct error ignored;
    struct url url = {0};
    bool is_wanted = search->place_count < MAX_PLACES &&
                     url_resolve(torrent, reference, &url, &ignored) == 0 &&
                     route_find(search->route, 1, url.target);

    for (size_t i = 0; is_wanted && i < search->place_count; i++)
        is_wanted = strcmp(search->places[i].text, url.text) != 0;
    if (is_wanted)
        search->places[search->place_count++] = url;
    else
        url_free(&url);
    free(reference);
}

/* A seed may lie on the route's own origin. Otherwise the route may be a mirror of it, with the
 * payload in a folder of the same name beside the torrent's. */
static void add_place_like(struct search *search, const struct url *torrent, const struct url *seed)
{
    const struct url *base = &search->route->base;
    const char *first = search->metainfo.first_path.data;
    size_t base_length = strlen(base->target);
    const char *name = strrchr(seed->target, '/') + 1;
    const char *slash = *name && search->metainfo.has_many_files ? "/" : "";
    char *file =
        *name && !*slash ? xstrdup(seed->target) : xasprintf("%s%s%s", seed->target, slash, first);
    const char *folder_end =
        *slash ? file + strlen(seed->target) : file + (name - 1 - seed->target);
    const char *folder = memrchr(file, '/', (size_t)(folder_end - file));

    base_length -= base->target[base_length - 1] == '/';
    if (strcmp(seed->host, base->host) == 0 && strncmp(file, base->target, base_length) == 0 &&
        file[base_length] == '/')
        add_place(search, torrent, xasprintf("/%s%s", search->route->name, file + base_length));
    else if (folder && search->place_count < MAX_PLACES / 2) /* which leaves room for the former */
        add_place(search, torrent, xasprintf("..%s", folder));
    free(file);
}

static bool find_places(struct search *search, const struct url *torrent)
{
    const struct buffer *body = &search->torrent->internal.body;

    if (!has_succeeded(search->torrent) ||
        !metainfo_parse((struct slice){buffer_text(body), body->length}, &search->metainfo))
        return false;
    add_place(search, torrent, xasprintf("./%s", search->metainfo.first_path.data));

    struct slice seeds = search->metainfo.seeds;
    for (int i = 0; i < MAX_SEEDS_READ && seeds.length; i++) {
        struct slice seed = bencode_string(bencode_take(&seeds));
        char *text = xstrndup(seed.text, seed.length);
        struct error ignored;
        struct url url;

        if (url_parse(text, &url, &ignored) == 0 && !strchr(url.target, '?'))
            add_place_like(search, torrent, &url);
        url_free(&url);
        free(text);
    }
    return true;
}

/* A seed names a torrent's only file, or else the folder that holds its files. */
static void answer_with_seed(struct transaction *transaction, const struct metainfo *metainfo,
                             const struct url *place)
{
    const char *public_url = transaction->config->registries.public_url;
    const char *scheme = transaction->client->connection.tls ? "https" : "http";
    char *seed = public_url ? xasprintf("%s%s", public_url, place->target)
                            : xasprintf("%s%s", scheme, strchr(place->text, ':'));
    struct buffer body = {0};

    if (metainfo->has_many_files)
        seed[strlen(seed) - metainfo->first_path.length] = '\0';
    metainfo_add_seed(metainfo, seed, &body);
    transaction_answer(transaction, 200, "application/x-bittorrent",
                       (struct slice){body.data, body.length});
    fields_set(&transaction->answer.fields, "Cache-Control", "no-cache");
    buffer_free(&body);
    free(seed);
}

static enum hook_result search_on(struct transaction *transaction, struct search *search)
{
    if (!search->torrent->has_ended || (search->probe && !search->probe->has_ended))
        return HOOK_WAIT;
    if (!search->probe && !find_places(search, &transaction->request.url))
        return HOOK_PASS;
    if (search->probe && has_succeeded(search->probe) &&
        search->probe->length == search->metainfo.first_length) {
        answer_with_seed(transaction, &search->metainfo, &search->places[search->tried - 1]);
        return HOOK_DONE;
    }
    subrequest_close(&search->probe);
    if (search->tried == search->place_count)
        return HOOK_PASS;
    search->probe = ask_route(transaction, "HEAD", &search->places[search->tried++]);
    return HOOK_WAIT;
}

/* One that takes a login or a token is personal, and its payload is not for a web seed. */
static bool asks_for_public_torrent(const struct request *request)
{
    const char *ending = strrchr(request->url.target, '.');

    return (request->is_get || request->is_head) && ending && strcmp(ending, ".torrent") == 0 &&
           !strchr(request->url.target, '?') && !fields_get(&request->fields, "Authorization");
}

static enum hook_result route(struct transaction *transaction)
{
    const struct option_list *routes = &transaction->config->mirrors;
    const struct request *request = &transaction->request;
    struct search *search = transaction->module_state;

    if (search)
        return search_on(transaction, search);
    if (!transaction->client || !transaction_addresses_lfcd(transaction) ||
        !asks_for_public_torrent(request))
        return HOOK_PASS;

    const struct route *mirror = route_find(routes->items, routes->count, request->url.target);
    if (!mirror || (!transaction->is_for_lfcd &&
                    rules_match_listed(transaction->config->rules, &request->url)))
        return HOOK_PASS;
    search = transaction->module_state = xcalloc(1, sizeof *search);
    search->route = mirror;
    search->torrent = ask_route(transaction, "GET", &request->url);
    return HOOK_WAIT;
}

static void release(struct transaction *transaction)
{
    struct search *search = transaction->module_state;

    if (!search)
        return;
    subrequest_close(&search->torrent);
    subrequest_close(&search->probe);
    metainfo_free(&search->metainfo);
    for (size_t i = 0; i < search->place_count; i++)
        url_free(&search->places[i]);
    free(search);
}

const struct module web_seed_module = {.route = route, .release = release};
