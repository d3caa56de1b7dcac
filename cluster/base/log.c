#include "base/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <time.h>

static void write_to_stderr(enum log_level level, const char *text)
{
    struct timespec now;
    struct tm parts;
    char timestamp[32];

    clock_gettime(CLOCK_REALTIME, &now);
    strftime(timestamp, sizeof timestamp, "%F %T", gmtime_r(&now.tv_sec, &parts));
    fprintf(stderr, "<%d>%s.%03ld %s\n", (int)level, timestamp, now.tv_nsec / 1000000, text);
}

static enum log_level threshold = LOG_LEVEL_INFO;
static log_sink *output = write_to_stderr;

void log_set_level(enum log_level level)
{
    threshold = level;
}

void log_set_sink(log_sink *sink)
{
    output = sink;
}

void log_write(enum log_level level, const char *format, ...)
{
    char text[1024];
    va_list arguments;

    if (level > threshold)
        return;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    output(level, text);
}
