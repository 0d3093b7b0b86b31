#include "modules/registry/setup.h"

#include <string.h>

#include "base/alloc.h"
#include "modules/registry/index/html.h"
#include "modules/registry/kind.h"
#include "modules/registry/locate.h"

static char *fill_in(const char *text, bool has_tls, const struct field *markers)
{
    struct slice rest = slice_of(text), line;
    struct buffer out = {0};

    while (slice_take_line(&rest, &line)) {
        size_t mark = *line.text == '?';

        if (!mark || !has_tls)
            add_filled_in(&out, (struct slice){line.text + mark, line.length - mark + 1}, markers);
    }
    return buffer_take(&out);
}

void setup_visit(const struct registry_config *config, const struct registry *registry,
                 const char *base, setting_visitor *visit, void *context)
{
    struct error ignored;
    struct url own;

    if (url_parse(base, &own, &ignored) < 0)
        return;

    char *url = xasprintf("%s/%s", base, registry->name);
    char *host = url_authority(&own), *upstream = image_host_of(registry);
    const struct field markers[] = {
        {"{url}", url},
        {"{base}", base},
        {"{host}", host},
        {"{hostname}", own.host},
        {"{name}", registry->name},
        {"{upstream}", upstream},
        {0},
    };

    const struct kind *kind = kind_of(registry);
    bool is_first = registry == registry_first_of(config, registry->kind);
    const struct client_setting *lists[] = {is_first ? kind->settings_of_first : NULL,
                                            kind->settings};

    for (size_t i = 0; i < ARRAY_LENGTH(lists); i++) {
        for (const struct client_setting *setting = lists[i]; setting && setting->client;
             setting++) {
            char *text = fill_in(setting->text, own.scheme == URL_HTTPS, markers);

            visit(context, registry, setting->client, text);
            free(text);
        }
    }
    free(upstream);
    free(host);
    free(url);
    url_free(&own);
}

static void write_setting(void *out, const struct registry *registry UNUSED, const char *client,
                          const char *text)
{
    buffer_add_text(out, "<h3>");
    html_add_escaped(out, client);
    buffer_add_text(out, "</h3>\n<pre>");
    html_add_escaped(out, text);
    buffer_add_text(out, "</pre>\n");
}

void setup_write_page(const struct registry_config *config, const char *base, struct buffer *out)
{
    const struct registry *registries = config->list.items;

    buffer_add_text(out,
                    "<!DOCTYPE html>\n<html lang=\"en\">\n<meta charset=\"utf-8\">\n"
                    "<meta name=\"viewport\" content=\"width=device-width\">\n"
                    "<title>Use this cache</title>\n<style>\n"
                    ":root { color-scheme: light dark }\n"
                    "body { font: 1rem/1.5 system-ui; max-width: 52rem; margin: auto; "
                    "padding: 1rem }\n"
                    "h2 { margin-top: 2.5rem } small { font-weight: normal; opacity: .75 }\n"
                    "h3 { font-size: 1rem; margin-bottom: .25rem } nav a { margin-right: 1rem }\n"
                    "pre { margin: 0; padding: .75rem; background: #8882; overflow-x: auto; "
                    "user-select: all }\n"
                    "</style>\n<h1>Use this cache</h1>\n");
    buffer_add_text(out, config->list.count
                             ? "<p>Paste your client's settings. A click selects them.</p>\n<nav>"
                             : "<p>It mirrors no registry yet.</p>\n<nav>");
    for (size_t i = 0; i < config->list.count; i++)
        buffer_printf(out, "<a href=\"#%s\">%s</a>\n", registries[i].name, registries[i].name);
    buffer_add_text(out, "</nav>\n");
    for (const struct registry *each = registries; each < registries + config->list.count; each++) {
        buffer_printf(out, "<h2 id=\"%s\">%s <small>%s, from %s</small></h2>\n", each->name,
                      each->name, registry_kind_name(each->kind), each->upstreams->host);
        setup_visit(config, each, base, write_setting, out);
    }
}
