/* The functions behind the endpoints, by the file that holds them. */
#pragma once

#include "admin/web.h"

enum { PROGRESS_MS = 200 }; /* between the lines of a long command */

typedef int answer(struct inquiry *inquiry, struct error *err);

answer answer_status, answer_metrics, answer_transfers, answer_usage,
    answer_page_figures;                                                     /* report.c */
answer answer_files, answer_suggestions;                                     /* inventory.c */
answer answer_explain;                                                       /* explain.c */
answer answer_purge, answer_local_purge, answer_verify;                      /* change.c */
answer answer_pin, answer_unpin, answer_pins, answer_sets, answer_unpin_set; /* pins.c */
answer answer_settings, answer_policy, answer_resize, answer_offline, answer_change_offline,
    answer_registry, answer_reload;               /* settings.c */
answer answer_prefetch;                           /* prefetch.c */
answer answer_disks, answer_drain, answer_quotas; /* disks.c */
answer answer_import;                             /* import.c */
answer answer_upgrade;                            /* upgrade.c */
answer answer_setup;                              /* setup.c */
answer answer_peers;                              /* peers.c */
