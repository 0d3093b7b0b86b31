/* skim FILE: reads a capture through libpcap and does nothing with it, to show what reading costs.
 */
#include <pcap/pcap.h>
#include <stdlib.h>

#include "base/message.h"

int main(int argc, char **argv)
{
    char cause[PCAP_ERRBUF_SIZE] = "usage: skim FILE";
    pcap_t *handle = argc == 2 ? pcap_open_offline(argv[1], cause) : NULL;
    struct pcap_pkthdr *header;
    const u_char *data;
    int status;

    if (!handle) {
        message("%s", cause);
        return EXIT_FAILURE;
    }
    while ((status = pcap_next_ex(handle, &header, &data)) == 1)
        continue;
    pcap_close(handle);
    return status == PCAP_ERROR_BREAK ? EXIT_SUCCESS : EXIT_FAILURE;
}
