/* The settings of the registries' clients. */
#include "modules/registry/setup.h"

#include <stdlib.h>
#include <string.h>

#include "admin/answers.h"
#include "admin/own_url.h"
#include "base/json.h"

static void write_setting(void *inquiry, const struct registry *registry, const char *client,
                          const char *text)
{
    struct buffer *out = &((struct inquiry *)inquiry)->out;

    json_open(out, NULL, '{');
    json_add_text(out, "registry", registry->name);
    json_add_text(out, "kind", registry_kind_name(registry->kind));
    json_add_text(out, "client", client);
    json_add_text(out, "settings", text);
    inquiry_end_line(inquiry);
}

int answer_setup(struct inquiry *inquiry, struct error *err)
{
    const struct registry_config *config = &inquiry->config->registries;
    const struct registry *registries = config->list.items;
    const char *name = inquiry_argument(inquiry, "name");

    if (!config->list.count)
        return error_set(err, "no registry is mirrored; see \"registry\" in lfcd.conf(5)");
    if (name && !registry_named(config, name, strlen(name)))
        return error_mistake(err, "there is no registry \"%.80s\"; \"lfcctl setup\" lists them",
                             name);

    char *base = own_base_url(inquiry->server, inquiry->config);
    if (!base)
        return error_set(err, "lfcd cannot tell its own URL; set public-url");
    for (size_t i = 0; i < config->list.count; i++)
        if (!name || strcmp(name, registries[i].name) == 0)
            setup_visit(config, &registries[i], base, write_setting, inquiry);
    free(base);
    return 0;
}
