#include "sim/load.h"

#include <string.h>

#include "base/alloc.h"
#include "base/message.h"
#include "base/size.h"
#include "base/table.h"
#include "log/reader.h"
#include "policies/admission.h"
#include "rules/ruling.h"
#include "rules/treatment.h"
#include "sim/catalogue.h"
#include "sim/keyer.h"
#include "sim/spool.h"
#include "sim/stage.h"

enum { MAX_UNLOCATED = 32, PROGRESS_PER_LOG = 1000 };

struct unlocated {
    struct request request;
    struct plain_file file;
};

struct loader {
    const struct loading *loading;
    struct trace *trace;
    struct catalogue catalogue;
    struct numbering clients;
    size_t client_capacity, min_size_count, min_size_capacity;
    uint64_t entry_count, unplaced_count, progress;
    struct unlocated unlocated[MAX_UNLOCATED];
    size_t unlocated_count;
    struct keyer *keyer;
};

static uint64_t hash_text(const char *text)
{
    return table_hash(text, strlen(text));
}

static uint32_t number_client(struct loader *loader, const char *name)
{
    struct trace *trace = loader->trace;
    uint64_t hash = hash_text(name);
    uint32_t client = numbering_get(&loader->clients, hash);

    if (client == UNNUMBERED) {
        client = trace->client_count++;
        numbering_set(&loader->clients, hash, client);
        trace->client_numbers = xgrow(trace->client_numbers, &loader->client_capacity,
                                      trace->client_count, sizeof *trace->client_numbers);
        if (!number_parse(name, &trace->client_numbers[client]))
            trace->client_numbers[client] = client;
    }
    return client;
}

static int64_t to_microseconds(double seconds)
{
    return (int64_t)(seconds * MICROSECONDS + 0.5);
}

static struct request to_request(struct loader *loader, const struct log_entry *download)
{
    return (struct request){
        .client = number_client(loader, download->client),
        .time_us = to_microseconds(download->time),
        .duration_us = to_microseconds(download->duration),
        .offset = download->offset,
        .bytes = download->extent == LOG_WHOLE ? 0 : download->bytes,
        .whole = download->extent == LOG_WHOLE || download->extent == LOG_ABOUT_WHOLE,
        .unplaced = download->extent == LOG_UNPLACED,
        .from_cache = download->from_cache,
    };
}

/* Makes `min_sizes` cover `count` locations. */
static void extend_min_sizes(struct loader *loader, size_t count)
{
    struct trace *trace = loader->trace;

    trace->min_sizes =
        xgrow(trace->min_sizes, &loader->min_size_capacity, count, sizeof *trace->min_sizes);
    while (loader->min_size_count < count)
        trace->min_sizes[loader->min_size_count++] = MIN_SIZE_USUAL;
}

static void note_min_size(struct loader *loader, uint32_t location, const struct rule *rule)
{
    uint64_t min_size = ruled_min_file_bytes(rule, MIN_SIZE_USUAL);

    if (min_size != MIN_SIZE_USUAL) {
        extend_min_sizes(loader, (size_t)location + 1);
        loader->trace->min_sizes[location] = min_size;
    }
}

static int spool_unlocated(struct loader *loader, struct error *err)
{
    struct unlocated *end = loader->unlocated + loader->unlocated_count;

    loader->unlocated_count = 0;
    for (struct unlocated *each = loader->unlocated; each < end; each++) {
        each->request.location = catalogue_locate_plain(&loader->catalogue, each->file);
        if (spool_add(loader->trace->spool, &each->request, err) < 0)
            return -1;
    }
    return 0;
}

/* A download of which the log gives only a name, which is no URL, and a size. */
static int take_plain(struct loader *loader, const struct log_entry *download,
                      struct request *request, struct error *err)
{
    struct profile *profile = loader->loading->profile;
    struct plain_file file =
        catalogue_expect(&loader->catalogue, policy_key_of(download->url), download->size);

    if (profile && profile->keeps_plain_names) {
        request->location = catalogue_locate_plain(&loader->catalogue, file);
        profile_add_download(profile, download, request, NULL);
        return spool_add(loader->trace->spool, request, err);
    }
    loader->unlocated[loader->unlocated_count++] = (struct unlocated){*request, file};
    return loader->unlocated_count == MAX_UNLOCATED ? spool_unlocated(loader, err) : 0;
}

static int spool_parts(struct loader *loader, const struct log_entry *download, struct request part,
                       struct error *err)
{
    part.unrounded = true;
    for (size_t i = 0; i < download->part_count; i++) {
        part.offset = download->parts[i].start;
        part.bytes = download->parts[i].end - part.offset;
        part.multipart_bytes = i == 0 ? download->bytes : 0;
        part.continues = i > 0;
        if (spool_add(loader->trace->spool, &part, err) < 0)
            return -1;
    }
    return 0;
}

static int take_keyed(struct loader *loader, struct log_entry download, struct request *request,
                      struct error *err)
{
    struct keying keying = keyer_judge(loader->keyer, &download);

    if (spool_unlocated(loader, err) < 0)
        return -1;
    download.validator = keying.validator;
    request->uncacheable = keying.refusal != REFUSAL_NONE;
    request->unrounded = refusal_precedes_fetch(keying.refusal);
    request->names_digest = keying.names_digest;
    request->location = catalogue_locate(&loader->catalogue, keying.key, &download);
    catalogue_set_likeness(&loader->catalogue, request->location, keying.likeness);
    note_min_size(loader, request->location, keying.rule);
    if (loader->loading->profile)
        profile_add_download(loader->loading->profile, &download, request, keying.rule);
    return download.part_count ? spool_parts(loader, &download, *request, err)
                               : spool_add(loader->trace->spool, request, err);
}

/* A host's small transfers are also in their period's totals. */
static uint64_t traffic_of(const struct log_entry *entry)
{
    if (entry->kind == LOG_TOTALS)
        return entry->totals->small_bytes;
    return entry->kind == LOG_HOST ? 0 : entry->bytes;
}

static int take_entry(void *context, const struct log_entry *entry, struct error *err)
{
    struct loader *loader = context;
    struct trace *trace = loader->trace;

    trace->traffic_bytes += traffic_of(entry);
    if (trace->traffic_bytes > INT64_MAX)
        return error_set(err, "the logs hold more than the limit of 8 EiB");
    if (entry->kind != LOG_DOWNLOAD) {
        if (loader->loading->profile)
            profile_add_other(loader->loading->profile, entry);
        return 0;
    }
    if (MAX(loader->catalogue.count, trace->client_count) >= INT32_MAX - MAX_UNLOCATED)
        return error_set(err, "the logs hold more than the limit of 2 billion files or clients");

    struct request request = to_request(loader, entry);
    if (trace->download_count++ == 0 || request.time_us < trace->first_us)
        trace->first_us = request.time_us;
    trace->request_count += MAX(entry->part_count, 1);
    trace->last_us = MAX(trace->last_us, request.time_us + request.duration_us);
    trace->has_ranges |= !request.whole;
    loader->unplaced_count += request.unplaced;
    if (entry->plain && !strstr(entry->url, "://") && loader->loading->config->bypass.count == 0)
        return take_plain(loader, entry, &request, err);
    return take_keyed(loader, *entry, &request, err);
}

static void show_progress(void *context, double share)
{
    struct loader *loader = context;
    uint64_t progress = MAX((uint64_t)(share * PROGRESS_PER_LOG), loader->progress);

    stage_advance(progress - loader->progress);
    loader->progress = progress;
}

static int load_log(struct loader *loader, const char *path, struct error *err)
{
    const char *name = strcmp(path, "-") == 0 ? "standard input" : path;
    struct log_reading reading = {.date_order = loader->loading->date_order,
                                  .visit = take_entry,
                                  .progress = show_progress,
                                  .context = loader};

    loader->progress = 0;
    int rc = log_read(path, &reading, err);
    show_progress(loader, 1);
    stage_hide();
    for (uint64_t i = 0; i < MIN(reading.bad_lines, LOG_FAULTS_NAMED); i++)
        message("%s", reading.faults[i].text);
    if (reading.bad_lines > 0)
        message("%s: skipped %ju bad line%s", name, (uintmax_t)reading.bad_lines,
                reading.bad_lines == 1 ? "" : "s");
    loader->trace->bad_lines += reading.bad_lines;
    loader->entry_count += reading.entries;
    if (rc < 0)
        return -1;
    if (reading.entries == 0 && loader->loading->logs->count == 1)
        return error_set(err, "%s has no usable line", name);
    if (reading.entries == 0)
        message("%s has no request in it, and is passed over", name);
    return spool_unlocated(loader, err);
}

static int load_logs(struct loader *loader, struct error *err)
{
    const struct option_list *logs = loader->loading->logs;

    stage_begin("Reading the logs", loader->loading->progress_share,
                logs->count * PROGRESS_PER_LOG);
    for (size_t i = 0; i < logs->count; i++)
        if (load_log(loader, ((char **)logs->items)[i], err) < 0)
            return -1;
    if (loader->entry_count == 0)
        return error_set(err, "none of the logs has a usable line");
    if (loader->unplaced_count > 0)
        message("the logs do not say where %ju of their ranges begin; such a range counts as a "
                "hit only once its whole file is cached",
                (uintmax_t)loader->unplaced_count);
    return spool_seal(loader->trace->spool, err);
}

struct trace *trace_load(const struct loading *loading, struct error *err)
{
    struct loader *loader = xcalloc(1, sizeof *loader);
    struct trace *trace = loader->trace = xcalloc(1, sizeof *trace);

    loader->loading = loading;
    loader->keyer = keyer_create(loading->config);
    trace->spool = spool_create();

    int rc = load_logs(loader, err);
    trace->file_count = loader->catalogue.count;
    trace->by_content = catalogue_match_contents(&loader->catalogue);
    trace->first_versions = catalogue_first_versions(&loader->catalogue);
    trace->policy_keys = catalogue_policy_keys(&loader->catalogue);
    trace->sizes = catalogue_close(&loader->catalogue);
    if (trace->min_sizes)
        extend_min_sizes(loader, trace->file_count);
    numbering_free(&loader->clients);
    free(loader->keyer);
    free(loader);
    if (rc < 0) {
        trace_free(trace);
        return NULL;
    }
    return trace;
}
