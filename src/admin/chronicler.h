/* Keeps `server->history`: feeds it with the server's requests and counters, and saves it. */
#pragma once

#include "proxy/server.h"

struct chronicler;

/* The server must have started. */
struct chronicler *chronicler_start(struct server *server);

/* Saves once more. The workers must still be running. Takes NULL. */
void chronicler_stop(struct chronicler *chronicler);
