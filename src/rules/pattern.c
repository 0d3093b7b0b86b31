#include "rules/pattern.h"

#include <ctype.h>
#include <regex.h>
#include <string.h>

#include "base/alloc.h"
#include "base/buffer.h"
#include "base/size.h"

/* regcomp() writes every repetition out, so its cost follows the number of atoms after that. */
enum { MAX_ATOMS = 2000, MAX_DEPTH = 16 };

struct pattern {
    regex_t regex;
    struct buffer needles; /* each ended by NUL; every match contains one, which may be empty */
};

/* One pass over an expression. It need not notice bad syntax, which regcomp() will. */
struct survey {
    const char *at;
    size_t depth;
    uint64_t atoms[MAX_DEPTH + 1];  /* in each open group */
    uint64_t last_atoms;            /* in what a repetition here would repeat */
    struct buffer run, longest_run; /* of plain characters outside any group */
    struct buffer *needles;         /* the longest runs of the alternatives that have ended */
};

static void end_run(struct survey *survey)
{
    if (survey->run.length > survey->longest_run.length) {
        buffer_free(&survey->longest_run);
        survey->longest_run = survey->run;
        survey->run = (struct buffer){0};
    }
    buffer_truncate(&survey->run, 0);
}

static void end_alternative(struct survey *survey)
{
    end_run(survey);
    buffer_add(survey->needles, buffer_text(&survey->longest_run), survey->longest_run.length + 1);
    buffer_truncate(&survey->longest_run, 0);
}

/* `literal` is NUL for an atom that stands for anything but one fixed character. */
static void add_atom(struct survey *survey, char literal)
{
    survey->atoms[survey->depth] += survey->last_atoms = 1;
    if (literal && !survey->depth)
        buffer_add_char(&survey->run, literal);
    else
        end_run(survey);
}

static void repeat(struct survey *survey, uint64_t copies)
{
    if (survey->run.length)
        buffer_truncate(&survey->run, survey->run.length - 1);
    end_run(survey);
    survey->atoms[survey->depth] += survey->last_atoms * (copies - 1) + 1;
    survey->last_atoms = survey->last_atoms * copies + 1;
}

/* After the brace of {N}, {N,} or {N,M}. */
static uint64_t scan_copies(const char **text)
{
    uint64_t least = 0, most = 0;

    number_scan(text, &least);
    if (**text == ',') {
        ++*text;
        number_scan(text, &most);
    }
    *text += **text == '}';
    return MIN(MAX(least, most), MAX_ATOMS) + 1;
}

/* From just inside a bracket expression to just after it. */
static const char *skip_brackets(const char *text)
{
    text += *text == '^';
    text += *text == ']';
    while (*text && *text != ']') {
        const char *end = NULL;

        if (text[0] == '[' && text[1] && strchr(":.=", text[1]))
            end = strstr(text + 2, (char[]){text[1], ']', '\0'});
        text = end ? end + 2 : text + 1;
    }
    return text + (*text == ']');
}

static int survey_escape(struct survey *survey, struct error *err)
{
    char c = *survey->at;

    if (isalnum((unsigned char)c) && c != 'w')
        return error_set(err, "\\%c is not part of an extended regular expression%s", c,
                         c == 'd' ? "; write [0-9]" : "");
    survey->at += c != '\0';
    add_atom(survey, strchr("w<>`'", c) ? '\0' : c);
    return 0;
}

static int survey_step(struct survey *survey, struct error *err)
{
    char c = *survey->at++;

    if (c == '\\')
        return survey_escape(survey, err);
    if (c == '(') {
        if (survey->depth == MAX_DEPTH)
            return error_set(err, "groups are nested more than %d deep", MAX_DEPTH);
        end_run(survey);
        survey->atoms[++survey->depth] = 1;
    } else if (c == ')' && survey->depth) {
        survey->last_atoms = survey->atoms[survey->depth--];
        survey->atoms[survey->depth] += survey->last_atoms;
    } else if (strchr("*?+{", c)) {
        repeat(survey, c == '{' ? scan_copies(&survey->at) : 1 + (c == '+'));
    } else {
        if (c == '[')
            survey->at = skip_brackets(survey->at);
        if (c == '|' && !survey->depth)
            end_alternative(survey);
        add_atom(survey, strchr("[|.^$", c) ? '\0' : c);
    }
    return 0;
}

static int find_needles(const char *text, struct buffer *needles, struct error *err)
{
    struct survey survey = {.at = text, .needles = needles};
    int rc = 0;

    while (*survey.at && rc == 0) {
        rc = survey_step(&survey, err);
        if (survey.atoms[survey.depth] > MAX_ATOMS)
            rc = error_set(err, "the expression, written out, has over %d parts", MAX_ATOMS);
    }
    end_alternative(&survey);
    buffer_free(&survey.run);
    buffer_free(&survey.longest_run);
    return rc;
}

static int compile(regex_t *regex, const char *text, struct error *err)
{
    int code = regcomp(regex, text, REG_EXTENDED | REG_NOSUB);
    char cause[128];

    if (code == 0)
        return 0;
    regerror(code, regex, cause, sizeof cause);
    return error_set(err, "\"%.200s\" is not a regular expression: %s", text, cause);
}

struct pattern *pattern_compile(const char *text, struct error *err)
{
    struct pattern *pattern = xcalloc(1, sizeof *pattern);

    if (find_needles(text, &pattern->needles, err) == 0 && compile(&pattern->regex, text, err) == 0)
        return pattern;
    buffer_free(&pattern->needles);
    free(pattern);
    return NULL;
}

void pattern_free(struct pattern *pattern)
{
    if (!pattern)
        return;
    regfree(&pattern->regex);
    buffer_free(&pattern->needles);
    free(pattern);
}

bool pattern_matches(const struct pattern *pattern, const char *subject)
{
    const char *needle = pattern->needles.data, *end = needle + pattern->needles.length;

    for (; needle < end; needle += strlen(needle) + 1)
        if (strstr(subject, needle))
            return regexec(&pattern->regex, subject, 0, NULL, 0) == 0;
    return false;
}
