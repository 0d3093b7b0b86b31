#include "sniffer/settings.h"

#include <ctype.h>
#include <fnmatch.h>
#include <openssl/evp.h>
#include <openssl/rand.h>
#include <sched.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/clock.h"
#include "base/input.h"

enum { MAX_WORKERS = 64, MAX_DEFAULT_WORKERS = 8, SHORTEST_KEY = 16, LONGEST_KEY = 4096 };

#define FIELD(member, kind) .offset = offsetof(struct settings, member), .type = &option_##kind

static const struct option_spec specs[] = {
    {"interface", 'i', "INTERFACE", FIELD(interface, text), .help = "Capture from this interface."},
    {"read", 'r', "FILE", FIELD(files, text), .repeats = true,
     .help = "Read these pcap or pcapng files as one capture; - is standard input."},
    {"output", 'o', "LOG", FIELD(output, text), .initial = "-",
     .help = "Write the log here. With -i it is appended to, and SIGHUP reopens it."},
    {"min-size", 0, "SIZE", FIELD(min_size, size), .initial = "500K",
     .help = "Smallest whole file that is logged."},
    {"anonymize", FIELD(anonymize, switch), .help = "Replace client addresses with keyed hashes."},
    {"key-file", 0, "FILE", FIELD(key_file, text),
     .help = "Anonymize with this secret, so that several runs agree."},
    {"mask-queries", FIELD(mask_queries, switch), .help = "Replace query values with hashes."},
    {"interval", 0, "TIME", FIELD(interval_ms, duration), .initial = "5m",
     .help = "How often totals are written."},
    {"memory-limit", 0, "SIZE", FIELD(memory_limit, size), .initial = "1G",
     .help = "Memory for following connections; past it the idlest are shed."},
    {"workers", 0, "N", FIELD(workers, number), .initial = "0",
     .help = "Threads that capture or, with -r, that read and hash. 0 is one a core, up to 8."},
    {"buffer-size", 0, "SIZE", FIELD(buffer_size, size), .initial = "64M",
     .help = "The kernel's capture buffer for each worker."},
    {"no-promiscuous", 'p', FIELD(no_promiscuous, switch),
     .help = "Leave the interface out of promiscuous mode."},
    {"user", 0, "NAME", FIELD(user, text), .initial = "nobody",
     .help = "The account that root becomes once the interface is open."},
};

static const struct option_table table = {
    .usage = "filestats (-i INTERFACE | -r FILE...) [OPTION]... [FILTER]",
    .summary =
        "Logs every large transfer on a link or in a capture, with the SHA-256 of its body,\n"
        "for lfcsim to read. FILTER is a pcap-filter(7) expression, as for tcpdump.",
    .specs = specs,
    .count = ARRAY_LENGTH(specs),
};

static bool names_capture(const char *word)
{
    struct stat status;

    return strcmp(word, "-") == 0 || (stat(word, &status) == 0 && !S_ISDIR(status.st_mode)) ||
           fnmatch("@(/*|./*|../*|*.?(p)cap?(ng)*([0-9])?(.gz|.zst))", word, FNM_EXTMATCH) == 0;
}

/* After -r, operands are further files up to the first that is none. The rest are the filter. */
static void take_operands(struct settings *settings, char **words, size_t count)
{
    struct option_list *files = &settings->files;
    struct buffer filter = {0};

    for (size_t i = 0; i < count; i++) {
        if (files->count && !filter.length && names_capture(words[i])) {
            files->items = xreallocarray(files->items, files->count + 1, sizeof(char *));
            ((char **)files->items)[files->count++] = xstrdup(words[i]);
        } else {
            buffer_printf(&filter, "%s%s", filter.length ? " " : "", words[i]);
        }
    }
    settings->filter = xstrdup(buffer_text(&filter));
    buffer_free(&filter);
}

static uint64_t default_workers(const struct settings *settings)
{
    cpu_set_t cores;
    uint64_t count = sched_getaffinity(0, sizeof cores, &cores) == 0 ? CPU_COUNT(&cores) : 1;

    return MAX(MIN(MIN(count, MAX_DEFAULT_WORKERS), settings->memory_limit / MiB(8)), 1);
}

static bool writes_over_capture(const struct settings *settings)
{
    struct stat log, capture;

    if (strcmp(settings->output, "-") == 0 || stat(settings->output, &log) < 0)
        return false;
    for (size_t i = 0; i < settings->files.count; i++) {
        const char *path = ((char **)settings->files.items)[i];

        if ((strcmp(path, "-") == 0 ? fstat(STDIN_FILENO, &capture) : stat(path, &capture)) == 0 &&
            S_ISREG(log.st_mode) && capture.st_dev == log.st_dev && capture.st_ino == log.st_ino)
            return true;
    }
    return false;
}

static int check(const struct settings *settings, struct error *err)
{
    if (!settings->interface == !settings->files.count)
        return error_set(err, "give either -i INTERFACE or -r FILE; --help lists the options");
    if (writes_over_capture(settings))
        return error_set(err, "%s is one of the captures: give -o another name", settings->output);
    if (settings->workers > MAX_WORKERS)
        return error_set(err, "--workers can be at most %d", MAX_WORKERS);
    if (settings->memory_limit < settings->workers * MiB(8))
        return error_set(err, "--memory-limit must be at least 8M for each worker");
    if (settings->buffer_size < MiB(1) || settings->buffer_size > GiB(1))
        return error_set(err, "--buffer-size must be from 1M to 1G");
    if (settings->interval_ms < 1000 || settings->interval_ms > SECONDS_PER_DAY * 1000L)
        return error_set(err, "--interval must be from 1s to 1d");
    return 0;
}

int settings_parse(struct settings *settings, int argc, char **argv, struct error *err)
{
    struct option_list operands = {0};

    *settings = (struct settings){0};
    options_init(&table, settings);

    int status = options_parse_flags(&table, settings, argc, argv, &operands, err);
    take_operands(settings, operands.items, operands.count);
    free(operands.items);
    settings->anonymize |= settings->key_file != NULL;
    if (!settings->workers)
        settings->workers = default_workers(settings);
    return status < 0 ? -1 : check(settings, err);
}

static int read_key(struct settings *settings, struct input *input, struct error *err)
{
    char secret[LONGEST_KEY];
    size_t length = 0;
    ssize_t count;

    while ((count = input_read(input, secret + length, sizeof secret - length, err)) > 0)
        length += (size_t)count;
    if (count < 0)
        return -1;

    /* What an editor adds around it must not change the key. */
    const char *start = secret, *end = secret + length;
    if (length >= 3 && memcmp(secret, "\xef\xbb\xbf", 3) == 0)
        start += 3;
    while (start < end && isspace((unsigned char)*start))
        start++;
    while (start < end && isspace((unsigned char)end[-1]))
        end--;
    if (end - start < SHORTEST_KEY)
        return error_set(err, "the key in %s is under %d bytes: make one with openssl rand -hex 32",
                         input_name(input), SHORTEST_KEY);
    if (!EVP_Digest(start, (size_t)(end - start), settings->key, NULL, EVP_sha256(), NULL))
        return error_set(err, "OpenSSL cannot compute SHA-256: check its configuration");
    return 0;
}

int settings_make_key(struct settings *settings, struct error *err)
{
    if (!settings->key_file) {
        if (settings->anonymize && RAND_bytes(settings->key, sizeof settings->key) != 1)
            return error_set(err, "cannot draw a random key: give one with --key-file");
        return 0;
    }

    struct input *input = input_open(settings->key_file, err);
    int status = input ? read_key(settings, input, err) : -1;
    input_close(input);
    return status;
}

void settings_free(struct settings *settings)
{
    options_free(&table, settings);
    free(settings->filter);
}
