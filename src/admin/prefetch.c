/* Fetches one file into the cache. Success means that the next client to ask for it hits. */
#include <fnmatch.h>
#include <stdlib.h>
#include <string.h>

#include "admin/answers.h"
#include "admin/download.h"
#include "admin/own_url.h"
#include "admin/sets.h"
#include "base/json.h"
#include "cache/derive.h"
#include "store/manage.h"

enum { MAX_REDIRECTS = 10 };

/* A derived variant may be in the making for another request, and can always be made again. */
static bool is_original(const char *variant, UNUSED const void *context)
{
    return !strstr(variant, DERIVED_MARK);
}

static bool are_kept(struct store *store, const struct buffer *keys)
{
    bool are_all = keys->length;

    for (size_t at = 0; are_all && at < keys->length; at += strlen(keys->data + at) + 1) {
        const struct record *record;

        store_find(store, &(struct store_query){keys->data + at, is_original, .may_block = true},
                   &record);
        are_all = record && record_describe(record).is_kept;
        record_release(&record);
    }
    return are_all;
}

/* The key of the URL that a redirect leads to, for the caller to free; or NULL. */
static char *key_of_location(const struct download *download, const struct config *config,
                             struct url *location)
{
    const char *reference = fields_get(&download->fields, "Location");
    struct error ignored;
    char *key = NULL;

    *location = (struct url){0};
    if (download->status / 100 == 3 && reference && !download->is_for_lfcd &&
        url_resolve(&download->url, reference, location, &ignored) == 0)
        rules_match(config->rules, location, &key);
    return key;
}

static bool looks_signed(const char *key)
{
    static const char *const patterns[] = {"*[?&]*signature=*", "*[?&]sig=*",   "*[?&]*token*=*",
                                           "*[?&]expires=*",    "*[?&=~]exp=*", "*[?&]*hmac=*"};

    for (size_t i = 0; i < ARRAY_LENGTH(patterns); i++)
        if (fnmatch(patterns[i], key, FNM_CASEFOLD) == 0)
            return true;
    return false;
}

/* The next client follows the redirect that it gets itself, which must lead to the same key. */
static int check_redirect(struct download *download, struct inquiry *inquiry, const char *key,
                          struct error *err)
{
    struct url again;

    download_free(download);
    download_run(download, inquiry, err);

    char *second = key_of_location(download, inquiry->config, &again);
    bool is_steady = second && strcmp(key, second) == 0 && !looks_signed(key);

    free(second);
    url_free(&again);
    return is_steady ? 0
                     : error_set(err, "it redirects to a URL that is signed or keeps changing, so "
                                      "no client would hit; serve it through a mirror route, or "
                                      "give that host a rule with \"query = drop\"");
}

static int follow_redirects(struct download *download, struct inquiry *inquiry, struct error *err)
{
    for (int redirects = 0; redirects <= MAX_REDIRECTS; redirects++) {
        struct url location;
        int rc = download_run(download, inquiry, err);
        char *key = key_of_location(download, inquiry->config, &location);

        if (!key)
            return rc;
        rc = check_redirect(download, inquiry, key, err);
        free(key);
        download_free(download);
        url_free(&download->url);
        download->url = location;
        /* The operator is on this host, but a distant origin must not lead lfcd there. */
        download->may_reach_loopback = download->is_origin_local;
        if (rc < 0)
            return -1;
    }
    return error_set(err, "more than %d redirects", MAX_REDIRECTS);
}

/* Only a reply's head says whether it will be kept; a body of unknown length, or a full disk, can
 * still prove otherwise. What a set has just pinned is admitted the second time. */
static int fetch_and_keep(struct download *download, struct inquiry *inquiry, const char *set,
                          struct error *err)
{
    struct store *store = inquiry->server->store;

    if (follow_redirects(download, inquiry, err) < 0)
        return -1;
    if (fields_has_element(&download->fields, "Vary", "User-Agent"))
        return error_set(err, "the origin varies it by User-Agent, so no client would hit");
    if (set)
        set_add(store, set, &download->keys);
    if (set && !are_kept(store, &download->keys)) {
        download_free(download);
        if (download_run(download, inquiry, err) < 0)
            return -1;
    }
    return are_kept(store, &download->keys)
               ? 0
               : error_set(err, "fetched, but not kept: it is too small, or there is no room");
}

static void report_body(const struct download *download, struct inquiry *inquiry)
{
    const char *link = fields_get(&download->fields, "Link");
    char *next = link && *link == '<' ? strndup(link + 1, strcspn(link + 1, ">")) : NULL;

    download_open_report(&download->progress, &inquiry->out);
    json_add_text(&inquiry->out, "body", buffer_text(&download->body));
    json_add_text(&inquiry->out, "next", next);
    inquiry_end_line(inquiry);
    free(next);
}

static int aim(struct download *download, const struct inquiry *inquiry, const char *text,
               struct error *err)
{
    const char *target = own_target_in(inquiry->server, inquiry->config, text);

    download->is_for_lfcd = target;
    return target ? url_compose(URL_HTTP, "lfcd.invalid", target, &download->url, err)
                  : url_parse(text, &download->url, err);
}

/* With the argument "read", which is a value for Accept, the last line has the file's text too. */
int answer_prefetch(struct inquiry *inquiry, struct error *err)
{
    const char *text = inquiry_argument(inquiry, "url"), *set = inquiry_argument(inquiry, "set");
    struct download download = {.may_reach_loopback = true,
                                .accept = inquiry_argument(inquiry, "read")};

    if ((set && set_check_name(set, err) < 0) || aim(&download, inquiry, text ? text : "", err) < 0)
        return -1;

    int rc = fetch_and_keep(&download, inquiry, set, err);

    if (rc == 0 && download.accept)
        report_body(&download, inquiry);
    download_free(&download);
    url_free(&download.url);
    return rc;
}
