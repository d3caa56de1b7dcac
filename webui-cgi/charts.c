#include "charts.h"

#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/macros.h"
#include "base/memory.h"

/* Lines are drawn in a square of this size, which the page stretches. */
enum { SIDE = 1000, LINES_MAX = 3 };

/* Up to this age, the latest row stands for the present. */
enum { FRESH_SECONDS = 30 };

struct line {
    const char *field;
    const char *label;
    const char *tone;
};

static const struct chart {
    const char *id;
    const char *heading;
    enum chart_unit unit;
    struct line lines[LINES_MAX];
} charts[CHART_KINDS] = {
    /* clang-format off */
    [CHART_THROUGHPUT] = {"throughput", "Throughput", UNIT_BYTES_A_SECOND,
        {{"bytes_read", "Read", "accent"}, {"bytes_written", "Written", "second"}}},
    [CHART_REQUESTS] = {"requests", "Requests", UNIT_REQUESTS_A_SECOND,
        {{"reads", "Reads", "accent"}, {"writes", "Writes", "second"}, {"others", "Other", "warning"}}},
    [CHART_LATENCY] = {"latency", "Latency", UNIT_MICROSECONDS,
        {{"microseconds_read_latency", "Read", "accent"}, {"microseconds_write_latency", "Write", "second"},
         {"microseconds_other_latency", "Other", "warning"}}},
    [CHART_SPACE] = {"space", "Space", UNIT_BYTES,
        {{"bytes_used", "In use", "accent"}, {"bytes_total", "Size", "plain"}}},
    [CHART_DISK_THROUGHPUT] = {"disks", "Disk throughput", UNIT_BYTES_A_SECOND,
        {{"disk_bytes_read", "Read", "accent"}, {"disk_bytes_written", "Written", "second"}}},
    [CHART_DISK_LATENCY] = {"disk-latency", "Disk latency", UNIT_MICROSECONDS,
        {{"microseconds_disk_read_latency", "Read", "accent"},
         {"microseconds_disk_write_latency", "Write", "second"}}},
    /* clang-format on */
};

/* A chart while it is drawn. */
struct plot {
    const struct chart *chart;
    const struct chart_window *window;
    json_t *rows; /* those in the window */
    int64_t top;
};

static int64_t end_of(const json_t *row)
{
    return row_number(row, "unix_time");
}

static int64_t start_of(const json_t *row)
{
    return end_of(row) - row_number(row, "seconds");
}

static const json_t *last_of(const json_t *rows)
{
    return json_array_get(rows, json_array_size(rows) - 1);
}

struct chart_window chart_window_of(const char *zone, const json_t *rows, int64_t seconds)
{
    int64_t now = time(NULL);
    int64_t to = llabs(now - end_of(last_of(rows))) <= FRESH_SECONDS ? end_of(last_of(rows)) : now;

    return (struct chart_window){zone, to - seconds, to};
}

static size_t count_lines(const struct chart *chart)
{
    size_t count = 0;

    while (count < LINES_MAX && chart->lines[count].field)
        count++;
    return count;
}

/* From 0 at the left edge to 1 at the right. */
static double across(const struct plot *plot, int64_t time)
{
    const struct chart_window *window = plot->window;

    return (double)(MAX(time, window->from) - window->from) / (double)(window->to - window->from);
}

/* ---- Lines ---- */

/* Whether the line runs on from the row before `index`. Where nothing is known, it has a gap. */
static bool joins(const struct plot *plot, const char *field, size_t index)
{
    const json_t *row = json_array_get(plot->rows, index);
    const json_t *before = index ? json_array_get(plot->rows, index - 1) : NULL;

    return json_object_get(row, field) && json_object_get(before, field) && end_of(before) == start_of(row);
}

enum shape {
    SHAPE_LINE,
    SHAPE_AREA, /* what lies below it */
    SHAPE_DOTS, /* its points that have no neighbour */
};

static json_t *path_of(const struct plot *plot, const char *field, enum shape shape)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (row, plot->rows) {
        double x = SIDE * across(plot, end_of(row));
        double y = SIDE - SIDE * (double)row_number(row, field) / (double)plot->top;
        bool begins = !joins(plot, field, row_index);
        bool ends = !joins(plot, field, row_index + 1);

        if (!json_object_get(row, field) || (begins && ends) != (shape == SHAPE_DOTS))
            continue;
        if (begins)
            fprintf(out, "M%.1f %.0f", x, shape == SHAPE_AREA ? SIDE : y);
        fprintf(out, "L%.1f %.0f", x, y);
        if (ends && shape == SHAPE_AREA)
            fprintf(out, "V%dZ", SIDE);
    }
    fclose(out);

    json_t *path = json_string(text);

    free(text);
    return path;
}

/* ---- The legend ---- */

/* Takes over `value`. */
static void add_figure(json_t *figures, const char *name, json_t *value)
{
    json_array_append_new(figures, json_pack("{s:s, s:o}", "name", name, "value", value));
}

static json_t *latest_of(const struct plot *plot, const char *field)
{
    const json_t *row = last_of(plot->rows);

    if (end_of(row) != plot->window->to)
        return json_string("unknown");
    if (!json_object_get(row, field))
        return json_string(plot->chart->unit == UNIT_BYTES ? "unknown" : "idle");
    return axis_value(plot->chart->unit, row_number(row, field));
}

static void sum_up_rate(const struct plot *plot, const char *field, json_t *figures)
{
    char *peak_field = text_format("peak_%s", field);
    double amount = 0;
    double seconds = 0;
    int64_t peak = 0;

    rows_for_each (row, plot->rows) {
        amount += (double)row_number(row, field) * (double)row_number(row, "seconds");
        seconds += (double)row_number(row, "seconds");
        peak = MAX(peak, row_number(row, peak_field));
    }
    add_figure(figures, "mean", axis_value(plot->chart->unit, (int64_t)(amount / seconds + 0.5)));
    add_figure(figures, "peak", axis_value(plot->chart->unit, peak));
    free(peak_field);
}

static int compare_numbers(const void *a, const void *b)
{
    return ORDER_OF(*(const int64_t *)a, *(const int64_t *)b);
}

static void sum_up_latency(const struct plot *plot, const char *field, json_t *figures)
{
    int64_t *values = memory_new(json_array_size(plot->rows) * sizeof *values);
    size_t count = 0;

    rows_for_each (row, plot->rows)
        if (json_object_get(row, field))
            values[count++] = row_number(row, field);
    qsort(values, count, sizeof *values, compare_numbers);
    if (count) {
        add_figure(figures, "median", axis_value(plot->chart->unit, values[count / 2]));
        add_figure(figures, "highest", axis_value(plot->chart->unit, values[count - 1]));
    } else {
        add_figure(figures, "", json_string("idle"));
    }
    free(values);
}

static json_t *figures_of(const struct plot *plot, const char *field, bool in_detail)
{
    json_t *figures = json_array();

    if (!in_detail || plot->chart->unit == UNIT_BYTES || !json_array_size(plot->rows))
        add_figure(figures, "", latest_of(plot, field));
    else if (plot->chart->unit == UNIT_MICROSECONDS)
        sum_up_latency(plot, field, figures);
    else
        sum_up_rate(plot, field, figures);
    return figures;
}

/* ---- The whole ---- */

static json_t *line_model(const struct plot *plot, const struct line *line, bool in_detail)
{
    bool is_limit = plot->chart->unit == UNIT_BYTES && line != plot->chart->lines;
    bool has_area = !is_limit && plot->chart->unit != UNIT_MICROSECONDS;

    return json_pack("{s:s, s:s, s:b, s:o, s:o, s:o?, s:o}", "label", line->label, "tone", line->tone,
                     "dashed", is_limit, "path", path_of(plot, line->field, SHAPE_LINE), "dots",
                     path_of(plot, line->field, SHAPE_DOTS), "area",
                     has_area ? path_of(plot, line->field, SHAPE_AREA) : NULL, "figures",
                     figures_of(plot, line->field, in_detail));
}

/* The strip around a row's point. */
static json_t *readout_model(const struct plot *plot, const json_t *row)
{
    const struct chart *chart = plot->chart;
    double width = across(plot, end_of(row)) - across(plot, start_of(row));
    json_t *values = json_array();

    for (const struct line *line = chart->lines; line < chart->lines + count_lines(chart); line++)
        if (json_object_get(row, line->field))
            json_array_append_new(values, json_pack("{s:s, s:o}", "tone", line->tone, "value",
                                                    axis_value(chart->unit, row_number(row, line->field))));
    return json_pack("{s:o, s:o, s:o, s:o}", "left",
                     json_sprintf("%.2f", 100 * (across(plot, end_of(row)) - width / 2)), "width",
                     json_sprintf("%.2f", 100 * width + 0.01), "moment",
                     axis_moment(plot->window, end_of(row), row_number(row, "seconds")), "values", values);
}

json_t *chart_model(enum chart_kind kind, const json_t *rows, const struct chart_window *window,
                    bool in_detail)
{
    const struct chart *chart = &charts[kind];
    struct plot plot = {chart, window, json_array(), 0};
    json_t *lines = json_array();
    json_t *readouts = json_array();
    int64_t highest = 0;

    rows_for_each (row, rows)
        if (end_of(row) > window->from && end_of(row) <= window->to)
            json_array_append(plot.rows, row);
    rows_for_each (row, plot.rows) {
        for (size_t i = 0; i < count_lines(chart); i++)
            highest = MAX(highest, row_number(row, chart->lines[i].field));
        if (in_detail)
            json_array_append_new(readouts, readout_model(&plot, row));
    }

    json_t *levels = axis_of_values(chart->unit, highest, &plot.top);

    for (size_t i = 0; i < count_lines(chart); i++)
        json_array_append_new(lines, line_model(&plot, &chart->lines[i], in_detail));

    json_t *model = json_pack("{s:s, s:s, s:i, s:b, s:o, s:o, s:o, s:o}", "id", chart->id, "heading",
                              chart->heading, "side", SIDE, "empty", !json_array_size(plot.rows), "levels",
                              levels, "times", axis_of_time(window), "lines", lines, "readouts", readouts);

    json_decref(plot.rows);
    return model;
}
