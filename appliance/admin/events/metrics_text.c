#include "appliance/admin/events/metrics_text.h"

#include <stdbool.h>

#include "base/macros.h"

void metrics_family(FILE *out, const char *name, const char *type, const char *help)
{
    fprintf(out, "# HELP lernas_%s %s.\n# TYPE lernas_%s %s\n", name, help, name, type);
}

/* These are the format's only three escapes. */
static void write_value(FILE *out, const char *value)
{
    for (; *value; value++) {
        if (*value == '\\' || *value == '"' || *value == '\n')
            fputc('\\', out);
        fputc(*value == '\n' ? 'n' : *value, out);
    }
}

static void write_series(FILE *out, const char *name, const char *const *labels)
{
    bool any = false;

    fprintf(out, "lernas_%s", name);
    for (const char *const *label = labels; label && *label; label += 2) {
        if (!*label[1])
            continue;
        fprintf(out, "%c%s=\"", any ? ',' : '{', label[0]);
        write_value(out, label[1]);
        fputc('"', out);
        any = true;
    }
    if (any)
        fputc('}', out);
}

void metrics_count(FILE *out, const char *name, const char *const *labels, int64_t value)
{
    write_series(out, name, labels);
    fprintf(out, " %ld\n", value);
}

void metrics_seconds(FILE *out, const char *name, const char *const *labels, uint64_t nanoseconds)
{
    write_series(out, name, labels);
    fprintf(out, " %lu.%06lu\n", nanoseconds / SECOND, nanoseconds % SECOND / MICROSECOND);
}
