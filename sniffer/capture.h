/* What files and interfaces have in common: a libpcap handle. */
#pragma once

#include <pcap/pcap.h>

#include "base/error.h"
#include "sniffer/packet.h"

/* Checks that the link type is known and applies the filter. A fault in the filter, which is a
 * wrong call, sets err->code to EINVAL. */
int capture_prepare(pcap_t *handle, const char *name, const char *filter, struct error *err);

struct frame capture_frame(int link_type, const struct pcap_pkthdr *header, const uint8_t *data);
