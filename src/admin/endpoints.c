#include "admin/endpoints.h"

#include "admin/answers.h"

/* The files in page/, each ended by a NUL. */
extern const unsigned char page_index_html[], page_status_css[], page_status_js[];

static const char METRICS_TYPE[] = "text/plain; version=0.0.4; charset=utf-8";

const struct endpoint admin_endpoints[] = {
    {"GET", "/status", .answer = answer_status},
    {"GET", "/metrics", .answer = answer_metrics, .content_type = METRICS_TYPE},
    {"GET", "/transfers", .answer = answer_transfers},
    {"GET", "/usage", .answer = answer_usage},
    {"GET", "/files", .answer = answer_files, .streams = true},
    {"GET", "/explain", .answer = answer_explain},
    {"GET", "/peers", .answer = answer_peers},
    {"GET", "/setup", .answer = answer_setup},
    {"GET", "/disks", .answer = answer_disks},
    {"GET", "/quotas", .answer = answer_quotas},
    {"GET", "/pins", .answer = answer_pins},
    {"GET", "/sets", .answer = answer_sets},
    {"GET", "/registry", .answer = answer_registry},
    {"GET", "/offline", .answer = answer_offline},
    {"GET", "/suggestions", .answer = answer_suggestions},
    {"GET", "/policy", .answer = answer_settings},
    {"POST", "/purge", .answer = answer_purge},
    {"POST", "/purge-local", .answer = answer_local_purge},
    {"POST", "/pin", .answer = answer_pin},
    {"POST", "/unpin", .answer = answer_unpin},
    {"POST", "/unpin-set", .answer = answer_unpin_set},
    {"POST", "/offline", .answer = answer_change_offline},
    {"POST", "/prefetch", .answer = answer_prefetch, .streams = true},
    {"POST", "/import", .answer = answer_import},
    {"POST", "/verify", .answer = answer_verify, .streams = true},
    {"POST", "/policy", .answer = answer_policy},
    {"POST", "/resize", .answer = answer_resize},
    {"POST", "/drain", .answer = answer_drain},
    {"POST", "/reload", .answer = answer_reload},
    {"POST", "/upgrade", .answer = answer_upgrade, .upgrades = true},
    {0},
};

const struct endpoint status_endpoints[] = {
    {"GET", "/", .text = page_index_html, .content_type = "text/html; charset=utf-8"},
    {"GET", "/status.css", .text = page_status_css, .content_type = "text/css"},
    {"GET", "/status.js", .text = page_status_js, .content_type = "text/javascript; charset=utf-8"},
    {"GET", "/status.json", .answer = answer_page_figures},
    {"GET", "/metrics", .answer = answer_metrics, .content_type = METRICS_TYPE},
    {0},
};
