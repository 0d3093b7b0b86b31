/* Answers about what lfcd has done and is doing. */
#include <errno.h>

#include "admin/answers.h"
#include "admin/figures.h"
#include "admin/recorder.h"
#include "admin/refusals.h"
#include "admin/transfers.h"
#include "base/clock.h"
#include "base/json.h"
#include "stats/history.h"

enum { FILES_ON_PAGE = 15, TRANSFERS_ON_PAGE = 25 };

int answer_status(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct figures figures;

    figures_take(&figures, inquiry->server);
    json_open(&inquiry->out, NULL, '{');
    figures_write_status(&figures, inquiry->server, &inquiry->out);
    inquiry_end_line(inquiry);
    return 0;
}

int answer_metrics(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct figures figures;

    figures_take(&figures, inquiry->server);
    figures_write_metrics(&figures, inquiry->server, &inquiry->out);
    return 0;
}

int answer_transfers(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct transfers transfers = transfers_take(inquiry->server);

    for (size_t i = 0; i < transfers.count; i++) {
        json_open(&inquiry->out, NULL, '{');
        transfer_write(&transfers.items[i], MASKING_FULL, &inquiry->out);
        inquiry_end_line(inquiry);
    }
    transfers_free(&transfers);
    return 0;
}

int answer_usage(struct inquiry *inquiry, struct error *err)
{
    static const char *const names[USAGE_KINDS] = {
        [USAGE_BY_SERVICE] = "service", [USAGE_BY_CLIENT] = "client", [USAGE_BY_SUBNET] = "subnet"};
    const char *by = inquiry_argument(inquiry, "by");
    int kind = by ? option_choose(by, names, USAGE_KINDS, err) : USAGE_BY_SERVICE;

    if (kind < 0) {
        err->code = EINVAL;
        return -1;
    }
    recorder_update(inquiry->server);
    history_write_usage(inquiry->server->history, (enum usage_kind)kind, &inquiry->out);
    return 0;
}

static void write_fastest_transfers(struct server *server, enum masking masking, struct buffer *out)
{
    struct transfers transfers = transfers_take(server);

    json_add_number(out, "transfer_count", transfers.count);
    json_open(out, "transfers", '[');
    for (size_t i = 0; i < MIN(transfers.count, TRANSFERS_ON_PAGE); i++) {
        json_open(out, NULL, '{');
        transfer_write(&transfers.items[i], masking, out);
        json_close(out, '}');
    }
    json_close(out, ']');
    transfers_free(&transfers);
}

static void write_explanations(struct buffer *out)
{
    json_open(out, "explanations", '{');
    for (enum refusal refusal = REFUSAL_NONE + 1; refusal < REFUSAL_COUNT; refusal++) {
        json_open(out, refusal_name(refusal), '{');
        refusal_write((struct verdict){.refusal = refusal}, out);
        json_close(out, '}');
    }
    json_close(out, '}');
}

int answer_page_figures(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct server *server = inquiry->server;
    struct buffer *out = &inquiry->out;
    struct figures figures;

    json_open(out, NULL, '{');
    write_fastest_transfers(server, inquiry->config->status_clients, out);
    figures_take(&figures, server);
    json_add_real(out, "time", clock_unix_seconds());
    json_open(out, "status", '{');
    figures_write_status(&figures, server, out);
    json_close(out, '}');
    json_open(out, "counters", '{');
    for (size_t i = 0; i < figures.count; i++)
        json_add_text(out, figures.items[i].name, figures.items[i].help);
    json_close(out, '}');
    if (server->node) {
        json_open(out, "cluster", '{');
        node_report(server->node, out);
        json_close(out, '}');
    }
    write_explanations(out);
    recorder_update(server);
    history_write(server->history, FILES_ON_PAGE, out);
    inquiry_end_line(inquiry);
    return 0;
}
