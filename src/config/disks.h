/* The keys disk and quota, and what follows from them. */
#pragma once

#include "base/option.h"
#include "config/findings.h"

struct config;

/* Of struct store_disk and struct store_quota. */
extern const struct option_type disk_type, quota_type;

/* Gives `all_disks`, and the defaults of cache-dir and, unless `has_size`, of cache-size. */
void disks_prepare(struct config *config, bool has_size, struct findings *findings);

/* Warns of quotas that name no service. */
void disks_check_quotas(const struct config *config, struct findings *findings);

/* The label of the service that a cache key belongs to, or NULL. `context` is a struct config. */
const char *disks_service_of(const void *context, const char *key);
