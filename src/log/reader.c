#include "log/reader.h"

#include <errno.h>

#include "base/lines.h"
#include "log/parser.h"

/* So many lines above a CSV header are taken for a title. */
enum { MAX_TITLE_LINES = 20 };

static void note_fault(struct log_faults *faults, const struct error *fault)
{
    if (faults->bad_lines < LOG_FAULTS_NAMED)
        faults->first[faults->bad_lines] = *fault;
    faults->bad_lines++;
}

static int read_entries(struct lines *lines, struct log_parser *parser, log_visitor *visit,
                        void *context, struct log_faults *faults, struct error *err)
{
    enum lines_result result;
    uint64_t entry_count = 0;
    struct log_entry entry;
    struct line line;

    while ((result = lines_next(lines, &line, err)) > LINES_END) {
        switch (result == LINES_READ ? log_parse(parser, line.text, line.length, &entry, err)
                                     : PARSE_BAD) {
        case PARSE_ENTRY:
            entry_count++;
            if (visit(context, &entry, err) < 0)
                return -1;
            break;
        case PARSE_HEADER:
            if (entry_count == 0 && faults->bad_lines <= MAX_TITLE_LINES)
                faults->bad_lines = 0;
            break;
        case PARSE_BAD:
            error_wrap(err, "%s:%ju", lines_name(lines), (uintmax_t)line.number);
            note_fault(faults, err);
            break;
        default:
            break;
        }
    }
    if (result == LINES_FAILED) {
        if (err->code != ENODATA || entry_count == 0)
            return -1;
        note_fault(faults, err);
    }
    return entry_count > 0 ? 0 : error_set(err, "%s has no usable line", lines_name(lines));
}

int log_read(const char *path, log_visitor *visit, void *context, struct log_faults *faults,
             struct error *err)
{
    struct lines *lines = lines_open(path, err);
    struct log_parser parser = {0};

    faults->bad_lines = 0;
    if (!lines)
        return -1;

    int rc = read_entries(lines, &parser, visit, context, faults, err);
    log_parser_free(&parser);
    lines_close(lines);
    return rc;
}
