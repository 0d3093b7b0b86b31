#include "admin/endpoints.h"

#include "admin/figures.h"
#include "base/json.h"

static int answer_status(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct figures figures;

    figures_take(&figures, inquiry->server);
    json_open(&inquiry->out, NULL, '{');
    figures_write_status(&figures, inquiry->server, &inquiry->out);
    inquiry_end_line(inquiry);
    return 0;
}

static int answer_metrics(struct inquiry *inquiry, struct error *err UNUSED)
{
    struct figures figures;

    figures_take(&figures, inquiry->server);
    figures_write_metrics(&figures, inquiry->server, &inquiry->out);
    return 0;
}

static const char METRICS_TYPE[] = "text/plain; version=0.0.4; charset=utf-8";

const struct endpoint admin_endpoints[] = {
    {"GET", "/status", .answer = answer_status},
    {"GET", "/metrics", .answer = answer_metrics, .content_type = METRICS_TYPE},
    {0},
};

const struct endpoint status_endpoints[] = {
    {"GET", "/metrics", .answer = answer_metrics, .content_type = METRICS_TYPE},
    {0},
};
