/* The files that make up an image, a model or a lock file's packages, as paths on lfcd. Finding
 * them has lfcd fetch the manifests and indexes that name them. */
#pragma once

#include "lfcctl/commands.h"
#include "lfcctl/url_list.h"

/* For the invocation's registry, and whichever of its image, model and lock is set. */
int artifacts_list(const struct invocation *invocation, struct url_list *files, struct error *err);
