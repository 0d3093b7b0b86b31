/* lfcctl import: offers each file of another cache to lfcd, in pieces; see admin/import.c. lfcd
 * knows which pieces it has, so an interrupted import needs no record of its own. */
#include <fts.h>
#include <inttypes.h>
#include <string.h>
#include <sys/stat.h>

#include "base/clock.h"
#include "base/message.h"
#include "base/progress.h"
#include "base/size.h"
#include "lfcctl/commands.h"
#include "lfcctl/old_cache.h"

enum { PIECE_BYTES = 4 << 20, MAX_COMPLAINTS = 10 };

/* What became of a file, in the order of `results`. */
enum result {
    IMPORTED,
    PRESENT,
    UNFINISHED,
    DAMAGED,
    UNREADABLE,
    NO_RULE,
    NOT_STORABLE,
    OTHER_VERSION,
    NO_ROOM,
    RESULT_COUNT,
    WANTED = RESULT_COUNT /* only an answer to a question */
};

static const struct field results[] = {
    {"imported", "Files imported", FIELD_COUNT},
    {"present", "Already in the cache", FIELD_COUNT},
    {"unfinished", "Skipped as unfinished", FIELD_COUNT},
    {"damaged", "Skipped as damaged", FIELD_COUNT},
    {"unreadable", "Skipped as unreadable", FIELD_COUNT},
    {"no_rule", "Skipped for want of a rule", FIELD_COUNT},
    {"not_storable", "Skipped as not storable", FIELD_COUNT},
    {"other_version", "Skipped as of another version", FIELD_COUNT},
    {"no_room", "Skipped for want of room", FIELD_COUNT},
    {"bytes", "Copied", FIELD_BYTES},
    {0},
};

struct import {
    const struct invocation *invocation;
    const struct old_format *format;
    char *directory;
    uint64_t found, done, bytes, complaints;
    uint64_t counts[RESULT_COUNT];
    int64_t start_ms;
    struct progress progress;
};

typedef int visitor(struct import *import, const FTSENT *entry, const char *inner,
                    struct error *err);

/* Visits the cache's files, and the directories that cannot be read. */
static int walk(struct import *import, visitor *visit, struct error *err)
{
    FTS *tree = fts_open((char *[]){import->directory, NULL},
                         FTS_PHYSICAL | FTS_COMFOLLOW | FTS_NOCHDIR | FTS_NOSTAT, NULL);
    int rc = tree ? 0 : error_sys(err, errno, "cannot read %s", import->directory);

    for (const FTSENT *entry; rc == 0 && (entry = fts_read(tree));) {
        const char *inner = entry->fts_path + MIN(strlen(import->directory), entry->fts_pathlen);

        inner += *inner == '/';
        if (entry->fts_level == FTS_ROOTLEVEL && entry->fts_errno)
            rc = error_sys(err, entry->fts_errno, "cannot read %s", import->directory);
        else if (entry->fts_errno ? strcmp(entry->fts_name, "lost+found") != 0
                                  : entry->fts_info != FTS_D && entry->fts_info != FTS_DP &&
                                        old_format_holds(import->format, inner))
            rc = visit(import, entry, inner, err);
    }
    if (tree)
        fts_close(tree);
    return rc;
}

static int count_file(struct import *import, UNUSED const FTSENT *entry, UNUSED const char *inner,
                      UNUSED struct error *err)
{
    import->found++;
    progress_show(&import->progress, 0, quantity(import->found, "file").text);
    return 0;
}

static void show_progress(struct import *import)
{
    uint64_t elapsed_ms = (uint64_t)MAX(clock_monotonic_ms() - import->start_ms, 1);
    char caption[128];

    snprintf(caption, sizeof caption, "%" PRIu64 " of %s, %s at %s/s", import->done,
             quantity(import->found, "file").text, size_format(import->bytes).text,
             size_format(import->bytes / elapsed_ms * 1000).text);
    progress_show(&import->progress, (double)import->done / (double)import->found, caption);
}

static void take_result(void *context, json_t *answer)
{
    enum result *result = context;

    for (*result = IMPORTED; *result < WANTED; ++*result)
        if (strcmp(text_of(answer, "result"), results[*result].member) == 0)
            break;
}

static int offer(const struct import *import, const struct old_file *file,
                 const struct buffer *body, enum result *result, struct error *err)
{
    return call_run(&(struct call){.socket = import->invocation->socket,
                                   .method = "POST",
                                   .path = "/import",
                                   .name = "name",
                                   .value = file->name,
                                   .body = body,
                                   .receive = take_result,
                                   .context = result},
                    err);
}

/* Fails only if lfcd does. Otherwise `err` explains a result of UNREADABLE. */
static int copy_piece(struct import *import, const struct old_file *file, struct span span,
                      enum result *result, struct error *err)
{
    uint64_t offset = file->body_offset + span.start - file->span.start;
    struct buffer body = {0};

    buffer_printf(&body, "%sContent-Range: %s\r\n\r\n", buffer_text(&file->fields),
                  content_range_format(span, file->length).text);

    int rc = offer(import, file, &body, result, err);
    if (rc == 0 && *result == WANTED) {
        *result = UNREADABLE;
        if (old_file_read(file, offset, span.end - span.start, &body, err) == 0)
            rc = offer(import, file, &body, result, err);
    }
    if (rc == 0 && *result == IMPORTED)
        import->bytes += span.end - span.start;
    buffer_free(&body);
    show_progress(import);
    return rc;
}

static int copy_file(struct import *import, const struct old_file *file, enum result *result,
                     struct error *err)
{
    struct span piece = {.end = file->span.start};
    enum result latest = *result = PRESENT;

    while (piece.end < file->span.end && (latest == PRESENT || latest == IMPORTED)) {
        piece.start = piece.end;
        piece.end = MIN(piece.start - piece.start % PIECE_BYTES + PIECE_BYTES, file->span.end);
        if (copy_piece(import, file, piece, &latest, err) < 0)
            return -1;
        if (latest != PRESENT)
            *result = latest;
    }
    return *result == WANTED ? error_set(err, "lfcd did not take a piece that it asked for") : 0;
}

static void complain(struct import *import, const char *subject, const char *cause)
{
    progress_hide(&import->progress);
    if (++import->complaints <= MAX_COMPLAINTS)
        message("skipped %s: %s", subject, cause);
    else if (import->complaints == MAX_COMPLAINTS + 1)
        message("further files that are skipped are only counted");
}

static int import_file(struct import *import, const FTSENT *entry, const char *inner,
                       struct error *err)
{
    static const enum result of_state[] = {
        [OLD_UNFINISHED] = UNFINISHED,
        [OLD_DAMAGED] = DAMAGED,
        [OLD_NOT_A_FILE] = NOT_STORABLE,
        [OLD_UNREADABLE] = UNREADABLE,
    };
    struct old_file file = {.fd = -1};
    enum old_state state = OLD_UNREADABLE;

    if (entry->fts_errno)
        error_sys(err, entry->fts_errno, "cannot read it");
    else
        state = old_file_open(&file, import->format, entry->fts_path, inner, err);

    enum result result = of_state[state];
    int rc = state == OLD_SOUND ? copy_file(import, &file, &result, err) : 0;
    if (rc == 0) {
        if (result == DAMAGED || result == UNREADABLE)
            complain(import, entry->fts_path, err->text);
        else if (result == NO_RULE)
            complain(import, file.name, "no rule covers it; is cache-domains set?");
        import->counts[result]++;
        import->done++;
    }
    old_file_close(&file);
    return rc;
}

static void print_summary(const struct import *import)
{
    json_t *summary = json_object();

    for (enum result result = IMPORTED; result < RESULT_COUNT; result++)
        if (import->counts[result] || result == IMPORTED || import->invocation->json)
            json_object_set_new(summary, results[result].member,
                                json_integer((json_int_t)import->counts[result]));
    json_object_set_new(summary, "bytes", json_integer((json_int_t)import->bytes));
    if (import->invocation->json)
        view_print_json(summary);
    else
        view_print_fields(summary, results);
    json_decref(summary);
}

static void take_evictions(void *count, json_t *status)
{
    *(uint64_t *)count = count_of(status, "evictions");
}

/* 0 if lfcd does not say. */
static uint64_t count_evictions(const struct import *import)
{
    uint64_t count = 0;
    struct error ignored;

    call_run(&(struct call){.socket = import->invocation->socket,
                            .method = "GET",
                            .path = "/status",
                            .receive = take_evictions,
                            .context = &count},
             &ignored);
    return count;
}

static int import_all(struct import *import, struct error *err)
{
    uint64_t earlier_evictions = count_evictions(import);

    import->start_ms = clock_monotonic_ms();
    int rc = walk(import, import_file, err);
    progress_hide(&import->progress);
    print_summary(import);

    uint64_t evictions = count_evictions(import);
    if (evictions > earlier_evictions)
        message("the cache is full, and evicted %s meanwhile; raise cache-size and import again",
                quantity(evictions - earlier_evictions, "file").text);
    if (rc == 0 && import->counts[UNREADABLE])
        return error_set(err,
                         "some files could not be read; run the import as their owner or root");
    return rc;
}

int import_command(const struct invocation *invocation, struct error *err)
{
    const char *kind = invocation->operands[0];
    struct import import = {invocation, old_format_find(kind),
                            .directory = invocation->operands[1]};

    if (!import.format)
        return error_mistake(err, "import reads lancache or apt-cacher-ng, not \"%.80s\"", kind);

    int rc = walk(&import, count_file, err);
    progress_hide(&import.progress);
    if (rc == 0 && !import.found)
        return error_set(err, "%s holds no files of %s", import.directory, kind);
    return rc < 0 ? -1 : import_all(&import, err);
}
