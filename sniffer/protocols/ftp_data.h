/* One FTP data connection, from its announcement on. Its transfer is logged when both the control
 * connection and the data connection are done with it, since each knows half of the outcome. */
#pragma once

#include "sniffer/protocol.h"

struct ftp_data {
    struct flow *control; /* NULL once that has let go */
    /* Behind NAT the announced host may be wrong, and clients then use the control connection's. */
    struct appointment appointments[2];
    struct transfer *transfer; /* the control connection describes it */
    uint8_t holders;
    bool was_connected, reached_end;
    bool is_text; /* line ends are converted, so the file's size says nothing about the bytes */
    bool has_succeeded, has_failed; /* by the server's word */
};

/* `listener` will wait on `port` of `host`, or of its own host if that is NULL. */
struct ftp_data *ftp_data_announce(struct flow *control, enum side listener,
                                   const struct address *host, uint16_t port);

/* Ends the control connection's part, and clears the pointer, which may be NULL already. */
void ftp_data_release(struct flow *control, struct ftp_data **data);
