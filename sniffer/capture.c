#include "sniffer/capture.h"

#include <errno.h>

/* Bounds for what a damaged file may claim, so that sums cannot overflow. */
#define LATEST_SECONDS INT64_C(99999999999)
enum { LONGEST_FRAME = 1 << 20 };

int capture_check_link(int link_type, const char *name, struct error *err)
{
    if (packet_knows_link(link_type))
        return 0;
    return error_set(err,
                     "%s has the link type \"%s\", which filestats does not decode: "
                     "capture on an Ethernet interface, or on \"any\"",
                     name, pcap_datalink_val_to_description_or_dlt(link_type));
}

int capture_compile(pcap_t *handle, const char *filter, struct bpf_program *program,
                    struct error *err)
{
    if (pcap_compile(handle, program, filter, 1, PCAP_NETMASK_UNKNOWN) == 0)
        return 0;
    error_set(err, "cannot use \"%.200s\" as a filter (%s): see pcap-filter(7)", filter,
              pcap_geterr(handle));
    err->code = EINVAL;
    return -1;
}

struct frame capture_frame(int link_type, const struct pcap_pkthdr *header, const uint8_t *data)
{
    int64_t seconds = MIN(MAX(header->ts.tv_sec, 0), LATEST_SECONDS);

    return (struct frame){
        .link_type = link_type,
        .time_us = seconds * MICROSECONDS + MIN(MAX(header->ts.tv_usec, 0), MICROSECONDS),
        .bytes = {data, header->caplen, MAX(MIN(header->len, LONGEST_FRAME), header->caplen)},
    };
}
