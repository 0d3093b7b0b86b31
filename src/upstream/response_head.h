/* Reads an origin's head line by line into its attempt. Origins are forgiven what can be understood
 * in only one way. */
#pragma once

#include "upstream/source.h"

/* Zeroed at first. */
struct response_head {
    size_t bytes; /* interim heads included */
    unsigned field_count;
    unsigned status;
    bool is_http_1_0, is_multiplexed; /* the latter from HTTP/2 on */
    bool is_complete;                 /* the final head; it is then for the source to report */
    bool keeps_alive;                 /* the connection, afterwards */
};

/* Takes a line with its end, and reports each interim head. A failure is in the attempt. */
int response_head_add(struct response_head *head, struct attempt *attempt, struct slice line);

/* Fails if the start of a line shows already that it will. */
int response_head_check_start(const struct response_head *head, struct attempt *attempt,
                              struct slice start);
