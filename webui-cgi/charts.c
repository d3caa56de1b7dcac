#include "charts.h"

#include <stdio.h>
#include <stdlib.h>

#include "appliance/config/rows.h"
#include "appliance/protocol/operations.h"
#include "base/macros.h"

/* One unit of width is a second. */
enum { WIDTH = 297, HEIGHT = 100, HEADROOM = 2, LINES_MAX = 3 };

static const struct chart {
    const char *id;
    const char *heading;
    const char *unit;
    uint64_t least_scale;
    const char *limit; /* the field that gives the scale; without one, the scale fits the peak */
    struct line {
        const char *field;
        const char *label;
        const char *tone;
    } lines[LINES_MAX];
} charts[] = {
    {"disks",
     "Throughput",
     "/s",
     MIB,
     NULL,
     {{"data_bytes_read", "Read", "accent"}, {"data_bytes_written", "Written", "second"}}},
    {"latency",
     "Latency",
     "",
     1000,
     NULL,
     {{"microseconds_read", "Read", "accent"},
      {"microseconds_write", "Write", "second"},
      {"microseconds_metadata", "Metadata", "third"}}},
    {"space", "Space", "", KIB, "bytes_total", {{"bytes_used", "In use", "accent"}}},
};

static uint64_t scale_of(const struct chart *chart, const json_t *samples)
{
    uint64_t scale = chart->least_scale;

    rows_for_each (sample, samples) {
        if (chart->limit)
            scale = MAX(scale, (uint64_t)row_number(sample, chart->limit));
        for (size_t i = 0; !chart->limit && i < LINES_MAX && chart->lines[i].field; i++)
            while (scale <= INT64_MAX && scale < (uint64_t)row_number(sample, chart->lines[i].field))
                scale *= 2;
    }
    return scale;
}

/* A value of the field, with its unit. */
static json_t *caption(const struct chart *chart, const char *field, int64_t value)
{
    json_t *row = json_pack("{s:I}", field, (json_int_t)value);
    char *text = operation_cell(row, field);
    json_t *words = json_sprintf("%s%s", text, chart->unit);

    free(text);
    json_decref(row);
    return words;
}

static json_t *line_model(const struct chart *chart, const struct line *line, const json_t *samples,
                          uint64_t scale)
{
    const json_t *newest = json_array_get(samples, json_array_size(samples) - 1);
    int64_t origin = row_number(newest, "time") - WIDTH;
    char *points;
    size_t size;
    FILE *out = open_memstream(&points, &size);

    rows_for_each (sample, samples)
        fprintf(out, "%ld,%.1f ", row_number(sample, "time") - origin,
                HEIGHT - (HEIGHT - HEADROOM) * (double)row_number(sample, line->field) / (double)scale);
    fclose(out);

    json_t *model = json_pack(
        "{s:s, s:s, s:s, s:I, s:o}", "label", line->label, "tone", line->tone, "points", points, "left",
        (json_int_t)(row_number(json_array_get(samples, 0), "time") - origin), "now",
        json_object_get(newest, line->field) ? caption(chart, line->field, row_number(newest, line->field))
                                             : json_string("idle"));

    free(points);
    return model;
}

json_t *charts_model(const json_t *samples)
{
    json_t *models = json_array();

    for (const struct chart *chart = charts; chart < charts + COUNT_OF(charts); chart++) {
        uint64_t scale = scale_of(chart, samples);
        json_t *lines = json_array();

        for (size_t i = 0; i < LINES_MAX && chart->lines[i].field; i++)
            json_array_append_new(lines, line_model(chart, &chart->lines[i], samples, scale));
        json_array_append_new(models, json_pack("{s:s, s:s, s:o, s:i, s:o}", "id", chart->id, "heading",
                                                chart->heading, "scale",
                                                caption(chart, chart->lines[0].field, (int64_t)scale),
                                                "width", WIDTH, "lines", lines));
    }
    return models;
}
