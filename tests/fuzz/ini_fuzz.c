/* A file in any encoding or compression, through base/input, base/lines and base/ini. */
#include <assert.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/ini.h"

static int check_entry(void *context UNUSED, const struct ini_entry *entry,
                       struct error *err UNUSED)
{
    assert(entry->line > 0 && !strpbrk(entry->section, "\r\n"));
    assert(!entry->key || !strpbrk(entry->value, "\r\n"));
    return 0;
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    int fd = memfd_create("ini", MFD_CLOEXEC);
    char *path = xasprintf("/proc/self/fd/%d", fd);
    struct error err;

    if (write(fd, data, bytes) != (ssize_t)bytes)
        abort();
    if (ini_read_file(path, check_entry, NULL, &err) < 0)
        assert(strstr(err.text, path));
    close(fd);
    free(path);
    return 0;
}
