/* What operators see of a running lfcd: the admin socket, the status page and the metrics. These
 * have threads of their own, so that no answer holds up a worker. */
#pragma once

#include "admin/upgrade.h"
#include "proxy/server.h"

struct admin;

/* Opens the sockets, while there are privileges and no threads. */
struct admin *admin_open(struct server *server, struct error *err);

/* Starts answering. The server must have started, and SIGPIPE must be ignored. */
int admin_start(struct admin *admin, struct error *err);

/* Says where the status page is, and tells a service manager that lfcd is ready, unless the
 * previous process will. */
void admin_announce(struct admin *admin, bool is_successor);

/* Blocks. Leaves the sockets and the history's file to another process. */
void admin_pause(struct admin *admin);
int admin_resume(struct admin *admin, struct error *err);

/* Tells whoever asked for an upgrade how it went, and a service manager if it went well. */
void admin_report_upgrade(struct admin *admin, const struct upgrade_outcome *outcome);

/* Follows server_drain(). A process that has been replaced stops answering; any other goes on, to
 * tell that it is draining. */
void admin_drain(struct admin *admin);

/* Breaks off the running commands and closes the sockets. Takes NULL, and may come twice. */
void admin_stop(struct admin *admin);

/* Saves the history, after the server has drained and before it closes. Takes NULL. */
void admin_close(struct admin *admin);
