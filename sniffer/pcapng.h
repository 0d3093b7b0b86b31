/* Reads pcapng. libpcap does too, but it refuses a file whose interfaces differ in link type or
 * snap length, as those of dumpcap and mergecap often do. */
#pragma once

#include <stdio.h>

#include "base/error.h"
#include "sniffer/packet.h"

enum { PCAPNG_FIRST_BYTE = 0x0a };

struct pcapng;

/* Reads the first header. The stream stays the caller's. */
struct pcapng *pcapng_open(FILE *stream, struct error *err);

/* 1 with a frame that lasts until the next call, 0 at the end, or -1. */
int pcapng_next(struct pcapng *reader, struct frame *frame, struct error *err);

void pcapng_close(struct pcapng *reader);
