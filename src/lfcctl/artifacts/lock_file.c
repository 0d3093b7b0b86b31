#include "lfcctl/artifacts/lock_file.h"

#include <ctype.h>
#include <fnmatch.h>
#include <string.h>

#include "base/alloc.h"
#include "base/input.h"
#include "base/json_member.h"
#include "base/lines.h"
#include "http/fields.h"

enum { MAX_LOCK_MIB = 256, SHA256_DIGITS = 64 };

/* The file's lines, without blanks at their ends. */
struct text {
    const char *name;
    struct url_list lines;
};

static bool matches(const char *text, const char *pattern)
{
    return fnmatch(pattern, text, 0) == 0;
}

static bool has_line(const struct text *text, const char *pattern)
{
    for (size_t i = 0; i < text->lines.count; i++)
        if (matches(text->lines.items[i], pattern))
            return true;
    return false;
}

static bool is_blank_or_comment(const char *line)
{
    return !*line || *line == '#';
}

static int refuse_line(const struct text *text, size_t index, const char *cause, struct error *err)
{
    return error_set(err, "%s, line %zu: %s", text->name, index + 1, cause);
}

/* Python */

static struct locked_project *add_project(struct lock *lock, char *name)
{
    lock->projects = xgrow(lock->projects, &lock->project_capacity, lock->project_count + 1,
                           sizeof *lock->projects);
    lock->projects[lock->project_count] = (struct locked_project){.name = name};
    return &lock->projects[lock->project_count++];
}

static void add_hashes(struct url_list *hashes, const char *line)
{
    while ((line = strstr(line, "sha256"))) {
        line += strlen("sha256");
        line += strspn(line, ":= \t\"'");
        if (strspn(line, "0123456789abcdefABCDEF") == SHA256_DIGITS)
            url_list_push(hashes, xstrndup(line, SHA256_DIGITS));
    }
}

static int check_hashed(const struct lock *lock, const struct text *text, struct error *err)
{
    for (size_t i = 0; i < lock->project_count; i++)
        if (!lock->projects[i].hashes.count)
            return error_set(err, "%s gives no SHA-256 for %.80s; write it with --generate-hashes",
                             text->name, lock->projects[i].name);
    return 0;
}

static int read_requirements(struct lock *lock, const struct text *text, struct error *err)
{
    struct locked_project *project = NULL;
    bool continues = false;

    for (size_t i = 0; i < text->lines.count; i++) {
        char *line = text->lines.items[i];
        size_t name_length = strcspn(line, " \t[=<>!~;@\\");

        for (char *c = line; *c; c++)
            if (*c == '#' && (c == line || isblank((unsigned char)c[-1])))
                *c-- = '\0'; /* which ends the loop */
        if (!continues && *line) {
            project = NULL;
            if (matches(line, "-[rc]*") || matches(line, "--requirement*"))
                return refuse_line(text, i, "it includes another file; prefetch each by itself",
                                   err);
            if (matches(line, "-e*") || (*line != '-' && !matches(line, "*==*")) ||
                matches(line, "[!-]*://*"))
                url_list_push(&lock->skipped, xstrndup(line, strcspn(line, "\\")));
            else if (*line != '-')
                project = add_project(lock, xstrndup(line, name_length));
        }
        if (project)
            add_hashes(&project->hashes, line);
        continues = matches(line, "*\\\\");
    }
    return check_hashed(lock, text, err);
}

/* TOML, as far as the programs that write these files use it */

/* The string in a line `key = "string"`, for the caller to free; or NULL. */
static char *toml_string(const char *line, const char *key)
{
    if (strncmp(line, key, strlen(key)) != 0)
        return NULL;
    line += strlen(key);
    line += strspn(line, " \t");
    if (*line++ != '=')
        return NULL;
    line += strspn(line, " \t");
    if (*line != '"' && *line != '\'')
        return NULL;
    return xstrndup(line + 1, strcspn(line + 1, (const char[]){*line, '\0'}));
}

/* The lines of one [[package]] or [[packages]], of which those before `own_end` are in no subtable.
 */
struct package {
    char *const *start, *const *own_end, *const *end;
};

static bool starts_package(const char *line)
{
    return matches(line, "\\[\\[package]]*") || matches(line, "\\[\\[packages]]*");
}

/* Start from a zeroed one. */
static bool next_package(const struct text *text, struct package *package)
{
    char *const *line = package->end ? package->end : text->lines.items;
    char *const *last = text->lines.items + text->lines.count;

    while (line < last && !starts_package(*line))
        line++;
    if (line == last)
        return false;
    package->start = ++line;
    while (line < last && !matches(*line, "\\[[[a-z]*"))
        line++;
    package->own_end = line;
    while (line < last && !starts_package(*line))
        line++;
    package->end = line;
    return true;
}

/* Empty if it has none. The caller frees it. */
static char *package_value(const struct package *package, const char *key)
{
    char *value = NULL;

    for (char *const *line = package->start; line < package->own_end && !value; line++)
        value = toml_string(*line, key);
    return value ? value : xstrdup("");
}

static bool is_from_no_index(const char *line)
{
    static const char *const patterns[] = {
        "source = { [!r]*", "archive *=*",     "\\[packages.archive*",
        "type = \"url\"",   "type = \"file\"",
    };

    for (size_t i = 0; i < ARRAY_LENGTH(patterns); i++)
        if (matches(line, patterns[i]))
            return true;
    return false;
}

/* uv.lock, pylock.toml and poetry.lock. */
static int read_python_toml(struct lock *lock, const struct text *text, UNUSED struct error *err)
{
    for (struct package package = {0}; next_package(text, &package);) {
        struct url_list hashes = {0};
        bool is_indexed = true;

        for (char *const *line = package.start; line < package.end; line++) {
            add_hashes(&hashes, *line);
            is_indexed &= !is_from_no_index(*line);
        }
        if (is_indexed && hashes.count) {
            add_project(lock, package_value(&package, "name"))->hashes = hashes;
        } else {
            url_list_push(&lock->skipped, package_value(&package, "name"));
            url_list_free(&hashes);
        }
    }
    return 0;
}

static char *cargo_index_path(const char *name)
{
    size_t length = strlen(name);
    char *path = length < 3    ? xasprintf("%zu/%s", length, name)
                 : length == 3 ? xasprintf("3/%c/%s", *name, name)
                               : xasprintf("%.2s/%.2s/%s", name, name + 2, name);

    for (char *c = path; *c; c++)
        *c = (char)tolower((unsigned char)*c);
    return path;
}

static int read_cargo(struct lock *lock, const struct text *text, UNUSED struct error *err)
{
    url_list_push(&lock->paths, xstrdup("config.json"));
    for (struct package package = {0}; next_package(text, &package);) {
        char *name = package_value(&package, "name"), *version = package_value(&package, "version");
        char *source = package_value(&package, "source");

        if (matches(source, "registry+*") || matches(source, "sparse+*")) {
            url_list_push(&lock->paths, cargo_index_path(name));
            url_list_push(&lock->paths, xasprintf("crates/%s/%s/download", name, version));
        } else if (*source) { /* without one, it is the workspace's own */
            url_list_push(&lock->skipped, xstrdup(name));
        }
        free(name);
        free(version);
        free(source);
    }
    return 0;
}

/* Lists of lines */

static int read_go(struct lock *lock, const struct text *text, struct error *err)
{
    for (size_t i = 0; i < text->lines.count; i++) {
        const char *line = text->lines.items[i];
        struct buffer stem = {0};

        if (is_blank_or_comment(line))
            continue;
        if (!matches(line, "?* v?* h1:*"))
            return refuse_line(text, i, "it is not a module, a version and a hash", err);
        for (bool is_version = false; !is_version || (*line != ' ' && *line != '/'); line++) {
            is_version |= *line == ' ';
            if (*line == ' ')
                buffer_add_text(&stem, "/@v/");
            else if (isupper((unsigned char)*line))
                buffer_printf(&stem, "!%c", tolower((unsigned char)*line));
            else
                buffer_add_char(&stem, *line);
        }
        url_list_push(&lock->paths, xasprintf("%s.mod", stem.data));
        if (*line == ' ') {
            url_list_push(&lock->paths, xasprintf("%s.info", stem.data));
            url_list_push(&lock->paths, xasprintf("%s.zip", stem.data));
        }
        buffer_free(&stem);
    }
    return 0;
}

static int read_conda(struct lock *lock, const struct text *text, struct error *err)
{
    for (size_t i = 0; i < text->lines.count; i++) {
        const char *line = text->lines.items[i];

        if (is_blank_or_comment(line) || strcmp(line, "@EXPLICIT") == 0)
            continue;
        if (!matches(line, "*/*"))
            return refuse_line(text, i, "it is not the URL of a package", err);
        url_list_push(matches(line, "http*://*") ? &lock->paths : &lock->skipped,
                      xstrndup(line, strcspn(line, "# \t")));
    }
    return 0;
}

/* npm */

static void add_npm_package(struct lock *lock, const char *name, const json_t *package)
{
    const char *resolved = text_of(package, "resolved"), *version = text_of(package, "version");
    const char *file = strstr(resolved, "/-/"), *scope_end = strchr(name, '/');

    if (json_is_true(json_object_get(package, "link")) ||
        json_is_true(json_object_get(package, "inBundle")) ||
        json_is_true(json_object_get(package, "bundled")))
        return;
    if (file && matches(resolved, "http*")) {
        url_list_push(&lock->paths, xasprintf("%s%.*s", name, (int)strcspn(file, "?#"), file));
    } else if (!*resolved && isdigit((unsigned char)*version)) {
        url_list_push(&lock->paths,
                      xasprintf("%s/-/%s-%s.tgz", name, scope_end ? scope_end + 1 : name, version));
    } else {
        url_list_push(&lock->skipped, xstrdup(name));
    }
}

/* The first form of the file. Its depth is bounded by the JSON parser's. */
/* NOLINTNEXTLINE(misc-no-recursion) */
static void add_npm_dependencies(struct lock *lock, json_t *parent)
{
    const char *name;
    json_t *package;

    json_object_foreach(json_object_get(parent, "dependencies"), name, package)
    {
        const char *version = text_of(package, "version"); /* of an alias, npm:NAME@VERSION */
        char *real = matches(version, "npm:?*@*")
                         ? xstrndup(version + 4, (size_t)(strrchr(version, '@') - version - 4))
                         : xstrdup(name);

        add_npm_package(lock, real, package);
        add_npm_dependencies(lock, package);
        free(real);
    }
}

/* Takes `root` over. */
static int read_npm(struct lock *lock, const char *name, json_t *root, const json_error_t *failure,
                    struct error *err)
{
    static const char folder[] = "node_modules/";
    json_t *packages = json_object_get(root, "packages"), *package;
    bool is_lock = json_object_get(root, "lockfileVersion");
    const char *place;

    if (!root)
        return error_set(err, "%s, line %d: %s", name, failure->line, failure->text);
    lock->kind = "npm";
    json_object_foreach(packages, place, package)
    {
        const char *installed_as = NULL;

        for (const char *at = place; (at = strstr(at, folder)); at++)
            installed_as = at + strlen(folder);
        if (installed_as)
            add_npm_package(
                lock, *text_of(package, "name") ? text_of(package, "name") : installed_as, package);
    }
    if (!packages)
        add_npm_dependencies(lock, root);
    json_decref(root);
    return is_lock ? 0 : error_set(err, "%s is JSON, but not npm's package-lock.json", name);
}

static int read_json_lines(struct lock *lock, const struct text *text, struct error *err)
{
    struct buffer all = {0};
    json_error_t failure;

    for (size_t i = 0; i < text->lines.count; i++)
        buffer_printf(&all, "%s\n", text->lines.items[i]);

    json_t *root = json_loadb(all.data, all.length, 0, &failure);

    buffer_free(&all);
    return read_npm(lock, text->name, root, &failure, err);
}

/* Only JSON may be all on one line. */
static int read_compact_json(struct lock *lock, const char *path, struct error *err)
{
    struct input *input = input_open(path, err);
    FILE *stream = input ? input_stream(input) : NULL;
    json_error_t failure;
    int rc = -1;

    if (stream && ungetc(getc(stream), stream) == '{')
        rc = read_npm(lock, path, json_loadf(stream, 0, &failure), &failure, err);
    else if (stream)
        error_set(err, "%s is not a text file", path);
    if (stream)
        fclose(stream);
    if (input)
        input_close(input);
    return rc;
}

/* Telling them apart */

static int read_text(struct lock *lock, const struct text *text, struct error *err)
{
    static const struct {
        const char *sign; /* a pattern for one of its lines */
        const char *kind;
        int (*read)(struct lock *lock, const struct text *text, struct error *err);
    } formats[] = {
        {"@EXPLICIT", "conda", read_conda},
        {"*\"lockfileVersion\"*", "npm", read_json_lines},
        {"source = \"[rs]*+*", "cargo", read_cargo},
        {"*@generated by Cargo*", "cargo", read_cargo},
        {"\\[\\[package*", "pypi", read_python_toml},
        {"?* v?* h1:*", "go", read_go},
        {"[A-Za-z0-9]*==*", "pypi", read_requirements},
    };

    for (size_t i = 0; i < ARRAY_LENGTH(formats); i++)
        if (has_line(text, formats[i].sign)) {
            lock->kind = formats[i].kind;
            return formats[i].read(lock, text, err);
        }
    return error_set(err,
                     "%s is not a lock file that lfcctl reads; give one of: hashed requirements, "
                     "pylock.toml, uv.lock, poetry.lock, package-lock.json, conda's explicit list, "
                     "Cargo.lock, go.sum",
                     text->name);
}

int lock_read(struct lock *lock, const char *path, struct error *err)
{
    struct lines *lines = lines_open(path, err);
    enum lines_result result;
    struct line line;
    uint64_t bytes = 0;

    if (!lines)
        return -1;

    struct text text = {.name = lines_name(lines)};
    int rc = -1;

    while ((result = lines_next(lines, &line, err)) == LINES_READ &&
           (bytes += line.length + 1) <= MiB(MAX_LOCK_MIB)) {
        struct slice trimmed = slice_trim((struct slice){line.text, line.length});

        url_list_push(&text.lines, xstrndup(trimmed.text, trimmed.length));
    }
    if (result == LINES_END)
        rc = read_text(lock, &text, err);
    else if (result == LINES_READ)
        error_set(err, "%s is larger than %d MiB", text.name, MAX_LOCK_MIB);
    else if (result == LINES_UNUSABLE && line.number == 1 && strcmp(path, "-") != 0)
        rc = read_compact_json(lock, path, err);
    url_list_free(&text.lines);
    lines_close(lines);
    return rc;
}

void lock_free(struct lock *lock)
{
    for (size_t i = 0; i < lock->project_count; i++) {
        free(lock->projects[i].name);
        url_list_free(&lock->projects[i].hashes);
    }
    free(lock->projects);
    url_list_free(&lock->paths);
    url_list_free(&lock->skipped);
}
