#include "base/message.h"
#include "lfcctl/commands.h"

static void print_cluster(const json_t *answer)
{
    static const struct field fields[] = {
        {"node", "Node", FIELD_TEXT}, {"placement", "Placement", FIELD_TEXT}, {0}};
    static const struct field directory_fields[] = {{"address", "Directory", FIELD_TEXT},
                                                    {"usable", "In use", FIELD_FLAG},
                                                    {"trouble", "Trouble", FIELD_TEXT},
                                                    {0}};
    static const struct field columns[] = {
        {"name", "NAME", FIELD_TEXT},
        {"address", "ADDRESS", FIELD_TEXT},
        {"state", "STATE", FIELD_TEXT},
        {"objects", "FILES", FIELD_COUNT},
        {"bytes_stored", "STORED", FIELD_BYTES},
        {"cache_size", "SIZE", FIELD_BYTES},
        {"bytes_received", "RECEIVED", FIELD_BYTES},
        {"trouble", "TROUBLE", FIELD_TEXT},
        {0},
    };
    const json_t *peers = json_object_get(answer, "peers");
    struct sheet sheet = {.columns = columns};

    if (!json_object_get(answer, "node")) {
        message("this lfcd is not in a cluster; see directory in lfcd.conf(5)");
        return;
    }
    view_print_fields(answer, fields);
    view_print_fields(json_object_get(answer, "directory"), directory_fields);
    putchar('\n');
    for (size_t i = 0; i < json_array_size(peers); i++)
        sheet_add(&sheet, json_array_get(peers, i));
    sheet_finish(&sheet);
}

int peers_command(const struct invocation *invocation, struct error *err)
{
    return show_objects(invocation, (struct call){.method = "GET", .path = "/peers"}, print_cluster,
                        err);
}
