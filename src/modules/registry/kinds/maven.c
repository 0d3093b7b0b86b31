/* Maven repositories. A file's digest stands in FILE.sha1, which is read as an index of one line.
 */
#include <string.h>

#include "base/alloc.h"
#include "modules/registry/kind.h"

static void list_checksum(struct rewriter *index, struct buffer *line)
{
    char *path = xstrndup(index->path, strlen(index->path) - strlen(".sha1"));
    struct slice digits = {line->data, strcspn(line->data, " \t\r")};

    free(rewriter_link(index, path, NULL, digest_of_hex(digits)));
    free(path);
}

static const struct index_format checksum_format = {&line_syntax, .edit = list_checksum};

static bool classify(struct resource *resource, const struct fields *request UNUSED)
{
    static const char *const changing[] = {"", "maven-metadata*", "*-SNAPSHOT*", NULL};
    static const char *const side_files[] = {"*.md5",    "*.sha1", "*.sha256",
                                             "*.sha512", "*.asc",  NULL};
    const char *name = last_segment(resource->path);

    if (path_matches_any(name, changing) || *resource->path == '.')
        resource->type = RESOURCE_CHANGING;
    if (path_matches(name, "*.sha1")) {
        resource->format = &checksum_format;
        resource->is_only_listed = true;
    } else if (resource->type == RESOURCE_FIXED && !path_matches_any(name, side_files)) {
        resource->index[0].path = xasprintf("%s.sha1", resource->path);
    }
    return true;
}

const struct kind maven_kind = {
    .fixed_paths = (const char *const[]){"*/*/*/*", NULL}, /* GROUP/ARTIFACT/VERSION/FILE */
    .classify = classify,
    .absence_seconds = 60,
    .settings =
        (const struct client_setting[]){
            {"Maven, in <mirrors> of ~/.m2/settings.xml",
             "<mirror><id>{name}</id><mirrorOf>central</mirrorOf><url>{url}</url></mirror>\n"},
            {"Gradle, in repositories { }", "maven {\n"
                                            "    url = uri(\"{url}\")\n"
                                            "?    allowInsecureProtocol = true\n"
                                            "}\n"},
            {0},
        },
};
