#include "upstream/health.h"

#include "base/clock.h"
#include "base/table.h"

enum { FAILURE_KEPT_SECONDS = 60 };

uint64_t health_name_address(const struct address *address)
{
    size_t count;
    const uint8_t *bytes = address_bytes(address, &count);

    return table_hash(bytes, count) + address_port(address);
}

uint64_t health_name_origin(const struct url *url)
{
    return table_hash(url->text, (size_t)(url->target - url->text));
}

uint64_t health_name_silence(const struct url *url)
{
    return ~health_name_origin(url);
}

static uint32_t now_seconds(void)
{
    return (uint32_t)(clock_monotonic_ms() / 1000);
}

void health_note(struct health *health, uint64_t name, bool has_failed)
{
    _Atomic uint64_t *slot = &health->failures[name % ARRAY_LENGTH(health->failures)];

    if (has_failed)
        *slot = name >> 32 << 32 | (now_seconds() + FAILURE_KEPT_SECONDS);
    else if (*slot >> 32 == name >> 32)
        *slot = 0;
}

bool health_has_failed(const struct health *health, uint64_t name)
{
    uint64_t failure = health->failures[name % ARRAY_LENGTH(health->failures)];

    return failure >> 32 == name >> 32 && (uint32_t)failure > now_seconds();
}
