#include "lfcctl/commands.h"

#include "base/message.h"

struct printer {
    void (*print)(const json_t *object);
};

static void print_object(void *context, json_t *object)
{
    ((const struct printer *)context)->print(object);
}

int show_objects(const struct invocation *invocation, struct call call,
                 void (*print)(const json_t *object), struct error *err)
{
    struct printer printer = {invocation->json ? view_print_json : print};

    call.socket = invocation->socket;
    call.receive = print_object;
    call.context = &printer;
    return call_run(&call, err);
}

static void add_row(void *sheet, json_t *row)
{
    sheet_add(sheet, row);
}

int show_rows(const struct invocation *invocation, struct call call, const struct field *columns,
              const char *if_empty, struct error *err)
{
    struct sheet sheet = {.columns = columns, .as_json = invocation->json};

    call.socket = invocation->socket;
    call.receive = add_row;
    call.context = &sheet;

    int rc = call_run(&call, err);
    if (rc == 0 || sheet.rows > 0)
        sheet_finish(&sheet);
    if (rc == 0 && sheet.rows == 0 && !invocation->json)
        message("%s", if_empty);
    return rc;
}
