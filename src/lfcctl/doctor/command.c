#include <string.h>

#include "lfcctl/commands.h"
#include "lfcctl/doctor/examine.h"

static void print_row(const json_t *row)
{
    struct buffer finding = {0};

    view_add_text(&finding, text_of(row, "finding"));
    printf("%-8s %s%s%s\n", text_of(row, "severity"), text_of(row, "check"),
           finding.length ? ": " : "", buffer_text(&finding));
    if (*text_of(row, "fix"))
        printf("%-8s Fix: %s\n", "", text_of(row, "fix"));
    buffer_free(&finding);
}

int doctor_command(const struct invocation *invocation, struct error *err)
{
    json_t *report = examine_lfcd(invocation->socket, err);
    size_t problems = 0;

    if (!report)
        return -1;
    if (invocation->json)
        view_print_json(report);
    for (size_t i = 0; i < json_array_size(report); i++) {
        const json_t *row = json_array_get(report, i);

        problems += strcmp(text_of(row, "severity"), "problem") == 0;
        if (!invocation->json)
            print_row(row);
    }
    json_decref(report);
    return problems ? error_set(err, "found %s", quantity(problems, "problem").text) : 0;
}
