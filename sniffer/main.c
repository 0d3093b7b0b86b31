#include <errno.h>
#include <unistd.h>

#include "base/message.h"
#include "base/privilege.h"
#include "sniffer/files.h"
#include "sniffer/live.h"
#include "sniffer/signals.h"

static int fail(const struct error *err)
{
    message("%s", err->text);
    return err->code == EINVAL ? EXIT_USAGE : EXIT_FAILURE;
}

static int conclude(const struct settings *settings, struct logfile *log,
                    const struct summary *summary, bool has_succeeded)
{
    struct error err;

    if (logfile_close(log, &err) < 0)
        return fail(&err);
    summary_print(summary, settings);
    return has_succeeded ? EXIT_SUCCESS : EXIT_FAILURE;
}

static int read_files(const struct settings *settings)
{
    struct summary summary = {0};
    struct error err;
    struct files *files = files_open(settings, &err);

    if (!files)
        return fail(&err);

    struct logfile *log = logfile_open(settings->output, false, &err);
    if (!log) {
        files_close(files);
        return fail(&err);
    }

    struct tracker *tracker =
        tracker_create(settings, log, settings->memory_limit, settings->workers - 1);
    signals_catch(false);
    bool has_succeeded = files_read(files, tracker);
    tracker_destroy(tracker, &summary);
    files_close(files);
    return conclude(settings, log, &summary, has_succeeded);
}

static int drop_privileges(const struct settings *settings, struct error *err)
{
    return geteuid() == 0 ? privilege_drop(settings->user, 0, err)
                          : privilege_drop_capabilities(err);
}

static int capture(const struct settings *settings)
{
    struct summary summary = {0};
    struct error err, ignored;
    struct logfile *log = logfile_open(settings->output, true, &err);

    if (!log)
        return fail(&err);
    signals_catch(true);

    struct live *live = live_open(settings, &err);
    if (!live || drop_privileges(settings, &err) < 0) {
        if (live)
            live_close(live);
        logfile_close(log, &ignored);
        return fail(&err);
    }

    bool has_succeeded = live_run(live, log, &summary);
    live_close(live);
    return conclude(settings, log, &summary, has_succeeded);
}

int main(int argc, char **argv)
{
    struct settings settings;
    struct error err;
    int status = EXIT_USAGE;

    if (settings_parse(&settings, argc, argv, &err) < 0)
        message("%s", err.text);
    else if (settings_make_key(&settings, &err) < 0)
        status = fail(&err);
    else
        status = settings.interface ? capture(&settings) : read_files(&settings);
    settings_free(&settings);
    return status;
}
