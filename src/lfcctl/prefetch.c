/* lfcctl prefetch: lfcd fetches each file while a call stays open and reports its progress. */
#include <string.h>

#include "base/alloc.h"
#include "base/clock.h"
#include "base/message.h"
#include "base/progress.h"
#include "base/size.h"
#include "lfcctl/artifacts/artifacts.h"

enum { MAX_JOBS = 16, POLL_MS = 200 };

/* A call, and the last that it has said. Idle while it has no `call.easy`. */
struct slot {
    struct call call;
    json_t *report;
};

struct batch {
    const struct invocation *invocation;
    struct url_list urls;
    const char *arguments[3]; /* of each call */
    size_t begun, ended, failed;
    uint64_t bytes, fetched_bytes; /* of the files that have ended */
    int64_t start_ms;
    CURLM *multi;
    struct slot slots[MAX_JOBS];
    struct progress progress;
    struct sheet results; /* for --json */
};

static void keep_report(void *context, json_t *report)
{
    struct slot *slot = context;

    json_decref(slot->report);
    slot->report = json_incref(report);
}

static void begin_next(struct batch *batch, struct slot *slot)
{
    if (batch->begun == batch->urls.count)
        return;
    slot->call = (struct call){.socket = batch->invocation->socket,
                               .method = "POST",
                               .path = "/prefetch",
                               .name = "url",
                               .value = batch->urls.items[batch->begun++],
                               .more = batch->arguments,
                               .receive = keep_report,
                               .context = slot};
    slot->report = json_object();
    call_begin(&slot->call);
    curl_easy_setopt(slot->call.easy, CURLOPT_PRIVATE, slot);
    curl_multi_add_handle(batch->multi, slot->call.easy);
}

static void print_result(const char *url, const json_t *report)
{
    struct buffer shown = {0};

    view_add_text(&shown, url);
    printf("%-7s  %10s  %s\n", count_of(report, "bytes_fetched") ? "fetched" : "present",
           size_format(count_of(report, "bytes")).text, buffer_text(&shown));
    fflush(stdout);
    buffer_free(&shown);
}

static void end_slot(struct batch *batch, struct slot *slot, CURLcode result)
{
    const char *url = slot->call.value;
    struct error err;

    curl_multi_remove_handle(batch->multi, slot->call.easy);
    progress_hide(&batch->progress);

    bool failed = call_end(&slot->call, result, &err) < 0;
    if (failed) {
        message("%.300s: %s", url, err.text);
        json_object_set_new(slot->report, "error", json_string(err.text));
    }
    if (batch->invocation->json) {
        json_object_set_new(slot->report, "url", json_string(url));
        json_object_set_new(slot->report, "stored", json_boolean(!failed));
        sheet_add(&batch->results, slot->report);
    } else if (!failed) {
        print_result(url, slot->report);
    }
    batch->ended++;
    batch->failed += failed;
    batch->bytes += failed ? 0 : count_of(slot->report, "bytes");
    batch->fetched_bytes += count_of(slot->report, "bytes_fetched");
    json_decref(slot->report);
    slot->report = NULL;
}

/* Sizes are not known in advance, so each file has an equal part of the bar. */
static void show_progress(struct batch *batch)
{
    double files = (double)batch->ended;
    uint64_t fetched = batch->fetched_bytes;
    int64_t elapsed_ms = clock_monotonic_ms() - batch->start_ms;
    char caption[128];

    for (size_t i = 0; i < MAX_JOBS; i++) {
        const json_t *report = batch->slots[i].report;

        if (count_of(report, "size"))
            files += (double)count_of(report, "bytes") / (double)count_of(report, "size");
        fetched += count_of(report, "bytes_fetched");
    }
    snprintf(caption, sizeof caption, "%zu of %s, %s at %s/s", batch->ended,
             quantity(batch->urls.count, "file").text, size_format(fetched).text,
             size_format(fetched * 1000 / (uint64_t)MAX(elapsed_ms, POLL_MS)).text);
    progress_show(&batch->progress, files / (double)batch->urls.count, caption);
}

static void run_batch(struct batch *batch)
{
    batch->multi = curl_multi_init();
    batch->start_ms = clock_monotonic_ms();
    for (size_t i = 0; i < batch->invocation->jobs; i++)
        begin_next(batch, &batch->slots[i]);
    while (batch->ended < batch->urls.count) {
        int count;

        show_progress(batch);
        curl_multi_poll(batch->multi, NULL, 0, POLL_MS, NULL);
        curl_multi_perform(batch->multi, &count);
        for (const CURLMsg *done; (done = curl_multi_info_read(batch->multi, &count));) {
            void *slot;

            curl_easy_getinfo(done->easy_handle, CURLINFO_PRIVATE, &slot);
            end_slot(batch, slot, done->data.result);
            begin_next(batch, slot);
        }
    }
    curl_multi_cleanup(batch->multi);
}

static int check_selection(const struct invocation *invocation, struct error *err)
{
    int artifacts = !!invocation->image + !!invocation->model + !!invocation->lock;

    if (artifacts + !!invocation->count != 1 || !artifacts != !invocation->registry)
        return error_mistake(err, "prefetch takes URL|FILE..., or --registry NAME with one of "
                                  "--image, --model and --lock");
    if (invocation->platforms.count && !invocation->image)
        return error_mistake(err, "--platform is only for --image");
    return 0;
}

int prefetch_command(const struct invocation *invocation, struct error *err)
{
    struct batch batch = {
        .invocation = invocation, .arguments = {"set", invocation->set}, .results.as_json = true};
    int rc = 0;

    if (invocation->jobs < 1 || invocation->jobs > MAX_JOBS)
        return error_mistake(err, "--jobs must be from 1 to %d", MAX_JOBS);
    if (check_selection(invocation, err) < 0)
        return -1;
    if (invocation->registry)
        rc = artifacts_list(invocation, &batch.urls, err);
    for (size_t i = 0; rc == 0 && i < invocation->count; i++)
        rc = url_list_add(&batch.urls, invocation->operands[i], err);
    if (rc == 0) {
        run_batch(&batch);
        if (invocation->json)
            sheet_finish(&batch.results);
        else
            printf("%s in the cache (%s); %s fetched\n",
                   quantity(batch.ended - batch.failed, "file").text, size_format(batch.bytes).text,
                   size_format(batch.fetched_bytes).text);
    }
    if (batch.failed)
        rc = error_set(err, "%zu of %s failed", batch.failed, quantity(batch.ended, "file").text);
    url_list_free(&batch.urls);
    return rc;
}
