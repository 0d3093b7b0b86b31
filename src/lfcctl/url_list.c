#include "lfcctl/url_list.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>
#include <unistd.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/lines.h"

static const char blanks[] = " \t";

static bool is_url(const char *text)
{
    size_t scheme = strspn(text, "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ");

    return scheme > 0 && strncmp(text + scheme, "://", strlen("://")) == 0;
}

void url_list_push(struct url_list *list, char *text)
{
    list->items = xgrow(list->items, &list->capacity, list->count + 1, sizeof *list->items);
    list->items[list->count++] = text;
}

static int compare_texts(const void *a, const void *b)
{
    return strcmp(*(char *const *)a, *(char *const *)b);
}

void url_list_drop_repeats(struct url_list *list)
{
    size_t kept = 0;

    if (list->count)
        qsort(list->items, list->count, sizeof *list->items, compare_texts);
    for (size_t i = 0; i < list->count; i++)
        if (kept && strcmp(list->items[i], list->items[kept - 1]) == 0)
            free(list->items[i]);
        else
            list->items[kept++] = list->items[i];
    list->count = kept;
}

/* Spells the URL as a client would send it. */
static void add_url(struct url_list *list, const char *url)
{
    struct buffer sent = {0};

    for (const unsigned char *at = (const unsigned char *)url; *at && *at != '#'; at++)
        if (*at <= ' ' || *at > '~')
            buffer_printf(&sent, "%%%02X", *at);
        else
            buffer_add_char(&sent, (char)*at);
    url_list_push(list, buffer_take(&sent));
}

/* Cuts the line down to what should be its URL. */
static char *trim(char *line)
{
    line += strspn(line, blanks);
    if (*line == '"' || *line == '\'') {
        *strchrnul(line + 1, *line) = '\0';
        return line + 1;
    }

    size_t length = strcspn(line, "#\t");
    while (length > 0 && line[length - 1] == ' ')
        length--;
    line[length] = '\0';
    return line;
}

static int add_file(struct url_list *list, struct lines *lines, struct error *err)
{
    enum lines_result result;
    struct line line;

    while ((result = lines_next(lines, &line, err)) == LINES_READ) {
        const char *url = trim(line.text);

        if (is_url(url) || *url == '/')
            add_url(list, url);
        else if (*url)
            return error_set(err, "%s:%ju: \"%.80s\" is not a URL", lines_name(lines),
                             (uintmax_t)line.number, url);
    }
    if (result == LINES_UNUSABLE)
        return error_wrap(err, "%s:%ju", lines_name(lines), (uintmax_t)line.number);
    return result == LINES_END ? 0 : -1;
}

int url_list_add(struct url_list *list, const char *operand, struct error *err)
{
    if (is_url(operand) ||
        (*operand == '/' && access(operand, F_OK) < 0 && strchr(operand + 1, '/'))) {
        add_url(list, operand);
        return 0;
    }

    struct lines *lines = lines_open(operand, err);
    if (!lines && err->code == ENOENT)
        return error_set(err, "\"%.200s\" is neither a URL such as http://HOST/PATH nor a file",
                         operand);
    if (!lines)
        return -1;

    int rc = add_file(list, lines, err);
    lines_close(lines);
    return rc;
}

void url_list_free(struct url_list *list)
{
    for (size_t i = 0; i < list->count; i++)
        free(list->items[i]);
    free(list->items);
}
