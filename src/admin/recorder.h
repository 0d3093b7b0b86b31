/* Keeps `server->history`: feeds it with the server's requests and counters, and saves it. */
#pragma once

#include "proxy/server.h"

struct recorder;

/* The server must have started. */
struct recorder *recorder_start(struct server *server);

/* Saves once more. The workers must still be running. Takes NULL. */
void recorder_stop(struct recorder *recorder);

/* Brings the history up to the server's counters now. Any thread may call. */
void recorder_update(struct server *server);

/* Saves the history, and then leaves its file to another process. */
void recorder_pause(struct recorder *recorder);
void recorder_resume(struct recorder *recorder);
