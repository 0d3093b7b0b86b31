/* Compares a configuration with the host that is to run it, and changes nothing there. */
#pragma once

#include "config/config.h"

/* The listeners and the networks of clients. */
void config_check_network(const struct config *config, struct findings *findings);

/* The account, the cache's directories and size, and the other files that lfcd uses. */
void config_check_files(const struct config *config, struct findings *findings);
