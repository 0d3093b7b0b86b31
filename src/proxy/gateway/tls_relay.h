/* TLS for hosts under a rule that DNS steers here: relayed untouched, by the name in its hello. */
#pragma once

#include "proxy/listener.h"

extern const struct service tls_relay_service;
