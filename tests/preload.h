/* For libraries that are preloaded into a program under test. */
#pragma once

#include <dlfcn.h>

/* The C library's own function. Threads that race for the first call store the same address. */
#define REAL(name)                                                                                 \
    ({                                                                                             \
        static void *real;                                                                         \
        (__typeof__(name) *)(real ? real : (real = dlsym(RTLD_NEXT, #name)));                      \
    })
