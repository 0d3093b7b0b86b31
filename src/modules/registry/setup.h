/* Each client's settings, ready to paste. `base` is lfcd's URL, with no slash at its end. */
#pragma once

#include "base/buffer.h"
#include "config/registries.h"

/* Calls `visit` for each client of the registry. */
typedef void setting_visitor(void *context, const struct registry *registry, const char *client,
                             const char *text);
void setup_visit(const struct registry_config *config, const struct registry *registry,
                 const char *base, setting_visitor *visit, void *context);

/* The page B/setup. */
void setup_write_page(const struct registry_config *config, const char *base, struct buffer *out);
