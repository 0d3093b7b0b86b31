#include "sim/report/chart.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

#include "sim/report/markup.h"

/* In pixels. */
enum {
    WIDE = 960,
    PLOT_LEFT = 64,
    PLOT_TOP = 40,
    PLOT_HEIGHT = 250,
    PLOT_BOTTOM = PLOT_TOP + PLOT_HEIGHT,
    RIGHT_MARGIN = 16,
    LEGEND_TOP = PLOT_BOTTOM + 68,
    LEGEND_ROW = 20,
    SWATCH = 28,
    LETTER = 7,
};

enum { MAX_TICKS = 6, MAX_MARKED_POINTS = 24 };

struct pen {
    const char *colour, *dashes, *marker;
    double width;
};

/* After Okabe and Ito's palette for colour-blind readers. Markers tell lines apart in grey too. */
static const struct pen plain_pens[CHART_MAX_SERIES] = {
    {"#0072b2", "none", "m-3.5,0a3.5,3.5 0 1 0 7,0a3.5,3.5 0 1 0 -7,0", 1.6},
    {"#d55e00", "none", "m-3,-3h6v6h-6z", 1.6},
    {"#009e73", "none", "m0,-4.5l4,7.5h-8z", 1.6},
    {"#cc79a7", "none", "m0,-4.5l4.5,4.5l-4.5,4.5l-4.5,-4.5z", 1.6},
    {"#e69f00", "none", "m0,4.5l4,-7.5h-8z", 1.6},
    {"#56b4e9", "none", "m-4,-1.3h2.7v-2.7h2.6v2.7h2.7v2.6h-2.7v2.7h-2.6v-2.7h-2.7z", 1.6},
    {"#5d3a9b", "5 2", "m4.5,0l-7.5,4v-8z", 1.6},
    {"#7f6000", "5 2", "m-4.5,0l7.5,4v-8z", 1.6},
};
static const struct pen leading_pen = {"#111", "none", NULL, 3};
static const struct pen limit_pen = {"#777", "2 4", NULL, 1.6};

struct canvas {
    const struct chart *chart;
    struct buffer *out;
    int width;
    double slot;      /* the width that each label has */
    double step, top; /* of the y axis */
    double divisor;   /* from a value to the number at its tick */
    const char *unit;
};

static double scale_down(double value, double base, size_t most, size_t *power)
{
    for (*power = 0; value >= base && *power < most; ++*power)
        value /= base;
    return value;
}

static const char *const byte_units[] = {"bytes", "KiB", "MiB", "GiB", "TiB", "PiB"};
static const char *const rate_units[] = {"bit/s", "kbit/s", "Mbit/s", "Gbit/s", "Tbit/s"};
static const char *const count_units[] = {"number", "thousands", "millions"};

static struct quantity_text group_thousands(uint64_t number)
{
    struct quantity_text result = {0};
    char digits[sizeof "18446744073709551615"], *to = result.text;
    int length = snprintf(digits, sizeof digits, "%ju", (uintmax_t)number);

    for (int i = 0; i < length; i++) {
        if (i > 0 && (length - i) % 3 == 0)
            *to++ = ',';
        *to++ = digits[i];
    }
    return result;
}

struct quantity_text quantity_format(double value, enum chart_unit unit)
{
    struct quantity_text result;
    size_t power;

    if (unit == CHART_COUNT && value == floor(value) && value >= 0)
        return group_thousands((uint64_t)value);
    if (unit == CHART_COUNT) {
        snprintf(result.text, sizeof result.text, "%.2f", value);
    } else if (unit == CHART_RATIO) {
        snprintf(result.text, sizeof result.text, "%.1f%%", fabs(value) < 0.0005 ? 0 : 100 * value);
    } else if (unit == CHART_BYTES) {
        double scaled = scale_down(fabs(value), 1024, ARRAY_LENGTH(byte_units) - 1, &power);
        int decimals = scaled == floor(scaled) || scaled >= 100 || !power ? 0
                       : scaled >= 10                                     ? 1
                                                                          : 2;

        snprintf(result.text, sizeof result.text, "%.*f %s", decimals, value < 0 ? -scaled : scaled,
                 byte_units[power]);
    } else {
        double scaled = scale_down(fabs(value), 1000, ARRAY_LENGTH(rate_units) - 1, &power);

        snprintf(result.text, sizeof result.text, "%.1f %s", copysign(scaled, value),
                 rate_units[power]);
    }
    return result;
}

double chart_largest_value(const struct chart *chart)
{
    double largest = 0;

    for (size_t i = 0; i < chart->series_count; i++)
        for (size_t k = 0; k < chart->label_count; k++)
            largest = MAX(largest, chart->series[i].values[k]);
    return largest;
}

static void choose_unit(struct canvas *canvas, double largest)
{
    size_t power;

    switch (canvas->chart->unit) {
    case CHART_RATIO:
        canvas->divisor = 0.01;
        canvas->unit = "%";
        break;
    case CHART_BYTES:
        canvas->divisor = largest / scale_down(largest, 1024, ARRAY_LENGTH(byte_units) - 1, &power);
        canvas->unit = byte_units[power];
        break;
    case CHART_BITS_PER_SECOND:
        canvas->divisor = largest / scale_down(largest, 1000, ARRAY_LENGTH(rate_units) - 1, &power);
        canvas->unit = rate_units[power];
        break;
    case CHART_COUNT:
        scale_down(largest / 10, 1000, ARRAY_LENGTH(count_units) - 1, &power);
        canvas->divisor = pow(1000, (double)power);
        canvas->unit = power ? count_units[power] : NULL;
        break;
    }
}

/* Ticks fall on 1, 2 or 5 times a power of ten. */
static void choose_scale(struct canvas *canvas)
{
    double largest = MAX(chart_largest_value(canvas->chart), canvas->chart->top);

    if (!(largest > 0))
        largest = 1;
    choose_unit(canvas, largest);

    double least = largest / canvas->divisor / MAX_TICKS, decade = pow(10, floor(log10(least)));
    double multiple = least <= decade ? 1 : least <= 2 * decade ? 2 : least <= 5 * decade ? 5 : 10;
    canvas->step = multiple * decade * canvas->divisor;
    canvas->top = ceil(largest / canvas->step - 1e-9) * canvas->step;
}

static double x_of(const struct canvas *canvas, size_t index)
{
    return PLOT_LEFT + ((double)index + 0.5) * canvas->slot;
}

static double y_of(const struct canvas *canvas, double value)
{
    return PLOT_BOTTOM - MAX(value, 0) / canvas->top * PLOT_HEIGHT;
}

static void draw_text(const struct canvas *canvas, double x, double y, const char *attributes,
                      const char *text)
{
    buffer_printf(canvas->out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
    markup_add_text(canvas->out, text);
    buffer_add_text(canvas->out, "</text>\n");
}

static void draw_y_axis(const struct canvas *canvas)
{
    struct buffer text = {0};

    for (long tick = 0; tick <= lround(canvas->top / canvas->step); tick++) {
        double value = (double)tick * canvas->step;

        buffer_printf(canvas->out, "<path d=\"M%d,%.1fH%d\" stroke=\"%s\"/>\n", PLOT_LEFT,
                      y_of(canvas, value), canvas->width - RIGHT_MARGIN, tick ? "#e3e3e3" : "#555");
        buffer_truncate(&text, 0);
        buffer_printf(&text, "%g", value / canvas->divisor);
        draw_text(canvas, PLOT_LEFT - 8, y_of(canvas, value) + 4, "text-anchor=\"end\"", text.data);
    }
    buffer_truncate(&text, 0);
    buffer_add_text(&text, canvas->chart->y_title);
    if (canvas->unit)
        buffer_printf(&text, " (%s)", canvas->unit);
    draw_text(canvas, -(PLOT_TOP + PLOT_BOTTOM) / 2.0, 16,
              "text-anchor=\"middle\" transform=\"rotate(-90)\"", text.data);
    buffer_free(&text);
}

static void draw_x_axis(const struct canvas *canvas)
{
    const struct chart *chart = canvas->chart;
    size_t longest = 0;

    for (size_t i = 0; i < chart->label_count; i++)
        longest = MAX(longest, strlen(chart->labels[i]));

    double room = (double)((longest + 1) * LETTER);
    size_t stride = (size_t)MAX(ceil(room / canvas->slot), 1);
    if (stride > 1 && chart->label_period)
        stride = roundup(stride, chart->label_period);
    for (size_t i = chart->label_phase % stride; i < chart->label_count; i += stride) {
        if (x_of(canvas, i) + room / 2 > canvas->width)
            break;
        buffer_printf(canvas->out, "<path d=\"M%.1f,%dv5\" stroke=\"#555\"/>\n", x_of(canvas, i),
                      PLOT_BOTTOM);
        draw_text(canvas, x_of(canvas, i), PLOT_BOTTOM + 19,
                  "text-anchor=\"middle\" font-size=\"12\"", chart->labels[i]);
    }
    draw_text(canvas, (PLOT_LEFT + canvas->width - RIGHT_MARGIN) / 2.0, PLOT_BOTTOM + 41,
              "text-anchor=\"middle\"", chart->x_title);
}

static const struct pen *pen_of(const struct chart *chart, size_t index)
{
    size_t plain = 0;

    if (chart->series[index].role != SERIES_PLAIN)
        return chart->series[index].role == SERIES_LEADING ? &leading_pen : &limit_pen;
    for (size_t i = 0; i < index; i++)
        plain += chart->series[i].role == SERIES_PLAIN;
    return &plain_pens[plain % CHART_MAX_SERIES];
}

static void begin_stroke(const struct canvas *canvas, const struct pen *pen)
{
    buffer_printf(canvas->out,
                  "<path fill=\"none\" stroke=\"%s\" stroke-width=\"%g\" stroke-dasharray=\"%s\" "
                  "stroke-linejoin=\"round\" stroke-linecap=\"round\" d=\"",
                  pen->colour, pen->width, pen->dashes);
}

static void draw_marker(const struct canvas *canvas, const struct pen *pen, double x, double y)
{
    if (pen->marker && canvas->chart->label_count <= MAX_MARKED_POINTS)
        buffer_printf(canvas->out, "<path fill=\"%s\" d=\"M%.1f,%.1f%s\"/>\n", pen->colour, x, y,
                      pen->marker);
}

static void trace_values(const struct canvas *canvas, const double *values)
{
    for (size_t i = 0; i < canvas->chart->label_count; i++)
        buffer_printf(canvas->out, "%c%.1f,%.1f", i ? 'L' : 'M', x_of(canvas, i),
                      y_of(canvas, values[i]));
}

/* On white, so that the tints of areas that overlap do not mix. */
static void draw_area(const struct canvas *canvas, size_t index)
{
    for (int coat = 0; coat < 2; coat++) {
        buffer_printf(canvas->out, "<path fill=\"%s\" fill-opacity=\"%s\" d=\"",
                      coat ? pen_of(canvas->chart, index)->colour : "#fff", coat ? ".18" : ".85");
        trace_values(canvas, canvas->chart->series[index].values);
        buffer_printf(canvas->out, "V%dH%.1fz\"/>\n", PLOT_BOTTOM, x_of(canvas, 0));
    }
}

static void draw_line(const struct canvas *canvas, size_t index)
{
    const struct chart *chart = canvas->chart;
    const struct pen *pen = pen_of(chart, index);
    const double *values = chart->series[index].values;

    begin_stroke(canvas, pen);
    trace_values(canvas, values);
    buffer_add_text(canvas->out, "\"/>\n");
    for (size_t i = 0; i < chart->label_count; i++)
        draw_marker(canvas, pen, x_of(canvas, i), y_of(canvas, values[i]));
}

/* The caption goes on the side that has more room. */
static void draw_mark(const struct canvas *canvas)
{
    double x = x_of(canvas, 0) + canvas->chart->mark_at * canvas->slot;
    bool left = 2 * x > canvas->width;

    buffer_printf(canvas->out,
                  "<path d=\"M%.1f,%dV%d\" stroke=\"#b34700\" stroke-width=\"1.5\"/>\n", x,
                  PLOT_TOP, PLOT_BOTTOM);
    draw_text(canvas, x + (left ? -8 : 8), PLOT_BOTTOM - 12,
              left ? "fill=\"#b34700\" text-anchor=\"end\"" : "fill=\"#b34700\"",
              canvas->chart->mark);
}

static void draw_box(const struct canvas *canvas, const struct pen *pen, double x, double y,
                     double width, double height)
{
    buffer_printf(canvas->out,
                  "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x,
                  y, width, height, pen->colour);
}

static void draw_bars(const struct canvas *canvas, size_t index)
{
    const struct chart *chart = canvas->chart;
    double count = (double)chart->series_count, width = MIN(0.8 * canvas->slot / count, 60);

    for (size_t i = 0; i < chart->label_count; i++) {
        double y = y_of(canvas, chart->series[index].values[i]);

        draw_box(canvas, pen_of(chart, index),
                 x_of(canvas, i) + ((double)index - count / 2) * width, y, width - 1,
                 PLOT_BOTTOM - y);
    }
}

static size_t legend_entry_width(const struct chart *chart)
{
    size_t longest = 0;

    for (size_t i = 0; i < chart->series_count; i++)
        longest = MAX(longest, strlen(chart->series[i].name));
    return SWATCH + (longest + 2) * LETTER;
}

static void draw_legend(const struct canvas *canvas, size_t columns)
{
    const struct chart *chart = canvas->chart;

    for (size_t i = 0; i < chart->series_count; i++) {
        const struct pen *pen = pen_of(chart, i);
        size_t row = i / columns;
        double x = (double)(PLOT_LEFT + i % columns * legend_entry_width(chart));
        double y = (double)(LEGEND_TOP + row * LEGEND_ROW);

        if (chart->style == CHART_BARS) {
            draw_box(canvas, pen, x + SWATCH - 12, y - 10, 12, 12);
        } else {
            begin_stroke(canvas, pen);
            buffer_printf(canvas->out, "M%.1f,%.1fh%d\"/>\n", x, y - 4, SWATCH);
            draw_marker(canvas, pen, x + SWATCH / 2.0, y - 4);
        }
        draw_text(canvas, x + SWATCH + 6, y, "", chart->series[i].name);
    }
}

/* From white to dark blue. */
static void draw_shade(const struct canvas *canvas, double depth, double x, double y, double width,
                       double height)
{
    char colour[sizeof "#rrggbb"];

    snprintf(colour, sizeof colour, "#%02x%02x%02x", (uint8_t)(255 - 247 * depth),
             (uint8_t)(255 - 190 * depth), (uint8_t)(255 - 130 * depth));
    draw_box(canvas, &(struct pen){.colour = colour}, x, y, width, height);
}

static void draw_heat(const struct canvas *canvas)
{
    const struct chart *chart = canvas->chart;
    double height = PLOT_HEIGHT / (double)chart->series_count;
    long ticks = lround(canvas->top / canvas->step);

    for (size_t row = 0; row < chart->series_count; row++) {
        double y = PLOT_TOP + (double)row * height;

        draw_text(canvas, PLOT_LEFT - 6, y + height / 2 + 4, "text-anchor=\"end\"",
                  chart->series[row].name);
        for (size_t i = 0; i < chart->label_count; i++)
            draw_shade(canvas, MAX(chart->series[row].values[i], 0) / canvas->top,
                       x_of(canvas, i) - canvas->slot / 2, y, canvas->slot - 1, height - 1);
    }
    draw_text(canvas, -(PLOT_TOP + PLOT_BOTTOM) / 2.0, 11,
              "text-anchor=\"middle\" transform=\"rotate(-90)\"", chart->y_title);
    draw_x_axis(canvas);
    for (long tick = 0; tick <= ticks; tick++) {
        double x = PLOT_LEFT + (double)tick * (canvas->width - PLOT_LEFT) / (MAX_TICKS + 1);

        draw_shade(canvas, (double)tick / (double)ticks, x, LEGEND_TOP - 16, SWATCH, 14);
        draw_text(canvas, x, LEGEND_TOP + 12, "font-size=\"12\"",
                  quantity_format((double)tick * canvas->step, chart->unit).text);
    }
}

static void draw_series(const struct canvas *canvas, size_t legend_columns)
{
    draw_y_axis(canvas);
    draw_x_axis(canvas);
    for (size_t i = 0; i < canvas->chart->filled_count; i++)
        draw_area(canvas, i);
    if (canvas->chart->mark)
        draw_mark(canvas);
    /* Backwards, so that the first series lies on top. */
    for (size_t i = canvas->chart->series_count; i-- > 0;)
        (canvas->chart->style == CHART_BARS ? draw_bars : draw_line)(canvas, i);
    draw_legend(canvas, legend_columns);
}

void chart_draw(const struct chart *chart, struct buffer *out)
{
    struct canvas canvas = {
        .chart = chart, .out = out, .width = chart->width ? chart->width : WIDE};
    size_t columns = MAX((size_t)(canvas.width - PLOT_LEFT) / legend_entry_width(chart), 1);
    size_t height = LEGEND_TOP + howmany(chart->series_count, columns) * LEGEND_ROW;

    canvas.slot = (canvas.width - PLOT_LEFT - RIGHT_MARGIN) / (double)MAX(chart->label_count, 1);
    choose_scale(&canvas);
    buffer_printf(
        out,
        "<svg xmlns=\"http://www.w3.org/2000/svg\" role=\"img\" width=\"%d\" "
        "height=\"%zu\" viewBox=\"0 0 %d %zu\" font-family=\"Helvetica,Arial,sans-serif\" "
        "font-size=\"13\" fill=\"#222\">\n<title>",
        canvas.width, height, canvas.width, height);
    markup_add_text(out, chart->title);
    buffer_add_text(out, "</title>\n<rect width=\"100%\" height=\"100%\" fill=\"#fff\"/>\n");
    draw_text(&canvas, chart->width == CHART_PHONE_WIDTH ? 4 : PLOT_LEFT, 22,
              "font-size=\"15\" font-weight=\"bold\"", chart->title);
    if (chart->style == CHART_HEAT)
        draw_heat(&canvas);
    else
        draw_series(&canvas, columns);
    buffer_add_text(out, "</svg>\n");
}
