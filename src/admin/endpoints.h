/* What lfcd answers on its admin socket, as lfcctl(8) lists it, and on `status-listen`. */
#pragma once

#include "admin/web.h"

extern const struct endpoint admin_endpoints[], status_endpoints[];
