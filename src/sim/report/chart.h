/* Charts as SVG that needs no style sheet, so that one can also stand as a file. */
#pragma once

#include <stdbool.h>

#include "base/buffer.h"

/* So many lines can be told apart, besides a leading one and a limit. */
enum { CHART_MAX_SERIES = 8 };

enum { CHART_HALF_WIDTH = 480, CHART_PHONE_WIDTH = 400 };

enum chart_style {
    CHART_LINES,
    CHART_BARS,
    CHART_HEAT, /* a row of shaded cells for each series; `y_title` says what the rows are */
};
enum chart_unit { CHART_COUNT, CHART_BYTES, CHART_RATIO, CHART_BITS_PER_SECOND };

enum series_role {
    SERIES_PLAIN,
    SERIES_LEADING, /* black and bold */
    SERIES_LIMIT,   /* grey and dashed */
};

struct series {
    const char *name;
    const double *values; /* one for each label; those below zero are drawn as zero */
    enum series_role role;
};

struct chart {
    const char *name; /* for a file: letters and hyphens */
    const char *title, *x_title, *y_title;
    enum chart_style style;
    enum chart_unit unit;
    const char *const *labels; /* evenly spaced along the x axis */
    size_t label_count;
    /* Optional: where labels are thinned out, those kept are at the phase plus whole periods. */
    size_t label_period, label_phase;
    const struct series *series;
    size_t series_count;
    size_t filled_count; /* so many of the first lines have the area under them tinted */
    int width;           /* in pixels; 0 for the whole page */
    double top;          /* the y axis reaches at least this */

    const char *mark; /* optional: the caption of an upright line */
    double mark_at;   /* counted in labels, from 0 */
};

void chart_draw(const struct chart *chart, struct buffer *out);

double chart_largest_value(const struct chart *chart);

struct quantity_text {
    char text[32];
};

/* "1,234", "1.53 GiB", "45.6%" or "12.3 Mbit/s". Use within one expression. */
struct quantity_text quantity_format(double value, enum chart_unit unit);
