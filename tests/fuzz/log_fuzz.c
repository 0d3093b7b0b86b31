/* Takes the input for the lines of a log, and follows its downloads as far as the report's text. */
#include <assert.h>
#include <string.h>

#include "base/alloc.h"
#include "base/table.h"
#include "log/parser.h"
#include "log/timestamp.h"
#include "sim/catalogue.h"
#include "sim/profile.h"
#include "sim/report/markup.h"

static void check_entry(const struct log_entry *entry)
{
    struct buffer markup = {0};

    assert(entry->time >= 0 && entry->time < TIMESTAMP_LIMIT && entry->duration >= 0);
    assert(MAX(entry->bytes, MAX(entry->size, entry->offset)) <= LOG_LARGEST_BYTES);
    assert(entry->client && entry->url);
    markup_add_text(&markup, entry->url);
    assert(!strpbrk(buffer_text(&markup), "<>\""));
    buffer_free(&markup);
}

static void count_entry(struct catalogue *catalogue, struct profile *profile,
                        const struct log_entry *entry)
{
    if (entry->kind != LOG_DOWNLOAD) {
        profile_add_other(profile, entry);
        return;
    }

    uint64_t key = table_hash(entry->url, strlen(entry->url));
    struct request request = {.location = catalogue_locate(catalogue, key, entry)};
    assert(entry->bytes > 0 && catalogue->sizes[request.location] > 0);
    if (entry->extent == LOG_RANGE || entry->extent == LOG_PARTS)
        assert(log_entry_reach(entry) <= catalogue->sizes[request.location]);
    profile_add_download(profile, entry, &request, NULL);
}

int LLVMFuzzerTestOneInput(const char *data, size_t bytes)
{
    char *text = xstrndup(data, bytes), *rest = text;
    struct log_parser parser = {0};
    struct catalogue catalogue = {0};
    struct profile profile = {0};

    for (char *line; (line = strsep(&rest, "\n"));) {
        struct log_entry entry;
        struct error err;

        if (log_parse(&parser, line, strlen(line), &entry, &err) == PARSE_ENTRY) {
            check_entry(&entry);
            count_entry(&catalogue, &profile, &entry);
        }
    }
    free(catalogue_match_contents(&catalogue));
    free(catalogue_first_versions(&catalogue));
    free(catalogue_policy_keys(&catalogue));
    free(catalogue_close(&catalogue));
    profile_free(&profile);
    log_parser_free(&parser);
    free(text);
    return 0;
}
