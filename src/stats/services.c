#include "stats/services.h"

#include <pthread.h>
#include <stdatomic.h>
#include <string.h>

#include "base/alloc.h"

/* A label is in place before `count` includes it, and never changes. */
static const char *labels[MAX_SERVICES] = {[SERVICE_OTHER] = "other"};
static atomic_uint count = 1;
static pthread_mutex_t growth_lock = PTHREAD_MUTEX_INITIALIZER;

/* MAX_SERVICES if it has no number. */
static unsigned find(const char *label)
{
    for (unsigned number = 0, end = count; number < end; number++)
        if (strcmp(labels[number], label) == 0)
            return number;
    return MAX_SERVICES;
}

unsigned service_number(const char *label)
{
    unsigned number = label ? find(label) : SERVICE_OTHER;

    if (number == MAX_SERVICES && count < MAX_SERVICES) {
        pthread_mutex_lock(&growth_lock);
        number = find(label);
        if (number == MAX_SERVICES && count < MAX_SERVICES) {
            labels[count] = xstrdup(label);
            number = count++;
        }
        pthread_mutex_unlock(&growth_lock);
    }
    return number == MAX_SERVICES ? SERVICE_OTHER : number;
}

const char *service_label(unsigned number)
{
    return labels[number];
}

unsigned service_count(void)
{
    return count;
}
