/* What files and interfaces have in common. */
#pragma once

#include <pcap/pcap.h>

#include "base/error.h"
#include "sniffer/packet.h"

enum { CAPTURE_SNAP_BYTES = 256 << 10 };

/* Fails if frames of this type cannot be decoded. */
int capture_check_link(int link_type, const char *name, struct error *err);

/* A fault, which is a wrong call, sets err->code to EINVAL. */
int capture_compile(pcap_t *handle, const char *filter, struct bpf_program *program,
                    struct error *err);

struct frame capture_frame(int link_type, const struct pcap_pkthdr *header, const uint8_t *data);
