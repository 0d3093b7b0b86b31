#pragma once

#include "cache/transaction.h"

/* Whether the client takes lfcd for another host, as it does where DNS has steered that here. */
bool steering_brought(const struct transaction *transaction);
