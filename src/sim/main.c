#include <errno.h>
#include <stdlib.h>
#include <string.h>

#include "base/message.h"
#include "base/suggest.h"
#include "sim/commands.h"
#include "sim/stage.h"

static const struct {
    const char *name;
    command *run;
    const char *help;
} commands[] = {
    {"replay", replay_command, "Replay logs through caches of several policies and sizes."},
    {"predict", predict_command, "Measure how well a client's next file can be guessed."},
    {"report", report_command,
     "Write a page that says what a cache would save, and how to set it up."},
    {"generate", generate_command, "Print a synthetic trace."},
};

static void print_help(FILE *out)
{
    fputs("Usage: lfcsim COMMAND [OPTION]... [LOG]...\n\n"
          "Finds out from logs what a cache would save. It reads the logs of filestats, lfcd,\n"
          "Squid, lancache, apt-cacher-ng, Zeek and web servers, and CSV with the columns\n"
          "time,client,object,size.\n\n"
          "Commands:\n",
          out);
    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++)
        fprintf(out, "  %-10s%s\n", commands[i].name, commands[i].help);
    fputs("\n\"lfcsim COMMAND --help\" lists a command's options.\n", out);
}

static int dispatch(int argc, char **argv, struct error *err)
{
    struct suggestion suggestion = {.typed = argv[0]};

    if (strcmp(argv[0], "--help") == 0 || strcmp(argv[0], "-h") == 0 ||
        strcmp(argv[0], "help") == 0) {
        print_help(stdout);
        return EXIT_SUCCESS;
    }
    if (strcmp(argv[0], "--version") == 0) {
        printf("lfcsim (%s) %s\n", PACKAGE_NAME, PACKAGE_VERSION);
        return EXIT_SUCCESS;
    }
    for (size_t i = 0; i < ARRAY_LENGTH(commands); i++) {
        if (strcmp(argv[0], commands[i].name) == 0)
            return commands[i].run(argc, argv, err);
        suggestion_offer(&suggestion, commands[i].name);
    }
    error_set(err, "unknown command \"%.80s\"; %s", argv[0],
              suggestion_remedy(&suggestion, "--help lists the commands"));
    return EXIT_USAGE;
}

int main(int argc, char **argv)
{
    struct error err;

    if (argc < 2) {
        print_help(stderr);
        return EXIT_USAGE;
    }

    int status = dispatch(argc - 1, argv + 1, &err);
    stage_hide();
    if (status == EXIT_SUCCESS && (fflush(stdout) != 0 || ferror(stdout))) {
        error_sys(&err, errno, "cannot write to standard output");
        status = EXIT_FAILURE;
    }
    if (status != EXIT_SUCCESS)
        message("%s", err.text);
    return status;
}
