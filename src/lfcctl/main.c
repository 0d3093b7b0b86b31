#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "base/option.h"
#include "base/suggest.h"
#include "lfcctl/commands.h"
#include "lfcctl/locate.h"

#define MANY SIZE_MAX

static const struct verb {
    const char *name, *operands;
    size_t least, most;
    command *run;
    const char *help;
} verbs[] = {
    {"status", "", 0, 0, status_command, "Show what the cache holds and has saved."},
    {"doctor", "", 0, 0, doctor_command, "Check the running system, and say what to fix."},
    {"setup", "[NAME]", 0, 1, setup_command, "Print the settings of a registry's clients."},
    {"top", "", 0, 0, top_command, "Watch the running transfers."},
    {"usage", "", 0, 0, usage_command, "Show who has used what; see also --by."},
    {"list", "[PREFIX]", 0, 1, list_command, "List the stored files."},
    {"explain", "URL", 1, 1, explain_command, "Say how a URL is cached, or why it is not."},
    {"purge", "URL...", 0, MANY, purge_command, "Remove files; see also --prefix and --rule."},
    {"pin", "URL...", 1, MANY, pin_command, "Keep files from being evicted."},
    {"unpin", "URL...", 0, MANY, unpin_command, "Let files be evicted again; see also --set."},
    {"pins", "", 0, 0, pins_command, "List what is pinned."},
    {"sets", "", 0, 0, sets_command, "List the named sets of pinned files."},
    {"prefetch", "URL|FILE...", 0, MANY, prefetch_command,
     "Fetch files ahead; see also --registry."},
    {"offline", "[on|off]", 0, 1, offline_command,
     "Show or change whether origins are left alone."},
    {"import", "KIND DIR", 2, 2, import_command, "Copy in a lancache or apt-cacher-ng cache."},
    {"verify", "", 0, 0, verify_command, "Check every stored block, and drop bad ones."},
    {"policy", "[NAME]", 0, 1, policy_command, "Show or change the eviction policy."},
    {"resize", "SIZE", 1, 1, resize_command, "Change the size of the cache."},
    {"disks", "[drain PATH]", 0, 2, disks_command, "Show the disks' health, or empty one."},
    {"quotas", "", 0, 0, quotas_command, "Show how much of each quota is used."},
    {"reload", "", 0, 0, reload_command, "Read the configuration again; reopen the log."},
    {"upgrade", "", 0, 0, upgrade_command, "Run the installed lfcd in place of this one."},
    {"peers", "", 0, 0, peers_command, "Show the cluster's directory and nodes."},
    {"suggest-rules", "", 0, 0, suggest_rules_command,
     "Print rules for locations that hold equal files."},
};

#define FLAG(flag, what, kind, field)                                                              \
    .name = (flag), .argument = (what), .type = &(kind),                                           \
    .offset = offsetof(struct invocation, field)

static const struct option_spec flags[] = {
    {FLAG("socket", "PATH", option_text, socket), .letter = 's',
     .help = "lfcd's admin socket; found through its configuration unless set."},
    {FLAG("config", "FILE", option_text, config), .letter = 'c',
     .help = "The configuration file that lfcd was started with."},
    {FLAG("json", NULL, option_switch, json), .help = "Print JSON, for scripts."},
    {FLAG("prefix", "PREFIX", option_text, prefix),
     .help = "purge: every file whose URL begins so."},
    {FLAG("rule", "NAME", option_text, rule), .help = "purge: every file under this rule."},
    {FLAG("local", NULL, option_switch, local), .help = "purge: only on this node of a cluster."},
    {FLAG("by", "WHAT", option_text, by), .help = "usage: service (unless set), client or subnet."},
    {FLAG("once", NULL, option_switch, once), .help = "top: print one table and exit."},
    {FLAG("jobs", "N", option_number, jobs), .initial = "4",
     .help = "prefetch: how many files to fetch at a time."},
    {FLAG("set", "SET", option_text, set),
     .help = "prefetch: pin the files under this name; unpin: remove it."},
    {FLAG("registry", "NAME", option_text, registry),
     .help = "prefetch: the registry of --image, --model or --lock."},
    {FLAG("image", "REF", option_text, image), .help = "prefetch: an image, as REPOSITORY[:TAG]."},
    {FLAG("platform", "OS/ARCH", option_text, platforms), .repeats = true, .splits = true,
     .help = "prefetch: the image's platforms, or all; this host's unless set."},
    {FLAG("model", "REPO", option_text, model), .help = "prefetch: a model, as REPO[@REVISION]."},
    {FLAG("lock", "FILE", option_text, lock), .help = "prefetch: the packages of a lock file."},
};

static char *describe_verbs(void)
{
    enum { HELP_COLUMN = 22 };
    struct buffer text = {0};

    buffer_add_text(&text, "Administers a running lfcd.\n\nCommands:");
    for (const struct verb *verb = verbs; verb < verbs + ARRAY_LENGTH(verbs); verb++)
        buffer_printf(&text, "\n  %s %-*s%s", verb->name, HELP_COLUMN - (int)strlen(verb->name),
                      verb->operands, verb->help);
    return buffer_take(&text);
}

static const struct verb *find_verb(const char *name, struct error *err)
{
    struct suggestion suggestion = {.typed = name};

    for (const struct verb *verb = verbs; verb < verbs + ARRAY_LENGTH(verbs); verb++) {
        if (strcmp(verb->name, name) == 0)
            return verb;
        suggestion_offer(&suggestion, verb->name);
    }
    error_set(err, "unknown command \"%.80s\"; %s", name,
              suggestion_remedy(&suggestion, "--help lists the commands"));
    return NULL;
}

static int check_call(const struct verb *verb, const struct invocation *invocation,
                      struct error *err)
{
    int selections = !!invocation->prefix + !!invocation->rule + !!invocation->count;

    if (invocation->count < verb->least || invocation->count > verb->most)
        return error_set(err, "%s takes %s", verb->name,
                         *verb->operands ? verb->operands : "no operand");
    if (verb->run != purge_command && (invocation->prefix || invocation->rule || invocation->local))
        return error_set(err, "--local, --prefix and --rule are only for purge");
    if (verb->run != usage_command && invocation->by)
        return error_set(err, "--by is only for usage");
    if (verb->run != prefetch_command &&
        (invocation->registry || invocation->image || invocation->model || invocation->lock ||
         invocation->platforms.count))
        return error_set(
            err, "--registry, --image, --platform, --model and --lock are only for prefetch");
    if (verb->run != prefetch_command && verb->run != unpin_command && invocation->set)
        return error_set(err, "--set is only for prefetch and unpin");
    if (verb->run == purge_command && selections != 1)
        return error_set(err, "purge takes URL..., --prefix PREFIX or --rule NAME");
    return 0;
}

/* Returns the exit status. */
static int run(struct invocation *invocation, const struct option_list *words, struct error *err)
{
    char **items = words->items;
    const struct verb *verb = find_verb(items[0], err);

    invocation->operands = items + 1;
    invocation->count = words->count - 1;
    if (!verb || check_call(verb, invocation, err) < 0)
        return EXIT_USAGE;
    if (!invocation->socket && !(invocation->socket = locate_socket(invocation->config, err)))
        return EXIT_FAILURE;
    if (call_check_socket(invocation->socket, err) < 0)
        return EXIT_FAILURE;
    if (verb->run(invocation, err) < 0)
        return err->code == EINVAL ? EXIT_USAGE : EXIT_FAILURE;
    if (fflush(stdout) == 0 && !ferror(stdout))
        return EXIT_SUCCESS;
    error_sys(err, errno, "cannot write to standard output");
    return EXIT_FAILURE;
}

int main(int argc, char **argv)
{
    char *summary = describe_verbs();
    const struct option_table table = {"lfcctl [--socket PATH] [--json] COMMAND", summary, flags,
                                       ARRAY_LENGTH(flags)};
    struct invocation invocation = {0};
    struct option_list words = {0};
    struct error err = {0};
    int status = EXIT_USAGE;

    options_init(&table, &invocation);
    if (options_parse_flags(&table, &invocation, argc, argv, &words, &err) == 0) {
        if (words.count)
            status = run(&invocation, &words, &err);
        else
            options_print_help(&table, stderr);
    }
    fflush(stdout);
    if (status != EXIT_SUCCESS && *err.text)
        message("%s", err.text);
    options_free(&table, &invocation);
    free(words.items);
    free(summary);
    return status;
}
