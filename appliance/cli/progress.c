#include "appliance/cli/progress.h"

#include <stdio.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include "appliance/config/rows.h"
#include "appliance/config/text.h"
#include "base/macros.h"

#define ERASE_LINE "\r\033[K"

enum { BAR_WIDTH = 30, USUAL_COLUMNS = 80 };

static bool drawn;

bool progress_wanted(void)
{
    return isatty(STDERR_FILENO);
}

/* A line that wraps could not be erased. */
static int usable_columns(void)
{
    struct winsize window = {0};

    ioctl(STDERR_FILENO, TIOCGWINSZ, &window);
    return (window.ws_col ? window.ws_col : USUAL_COLUMNS) - 1;
}

void progress_draw(const json_t *progress)
{
    int64_t percent = MIN(row_number(progress, "progress"), 100);
    const json_t *seconds_left = json_object_get(progress, "seconds_left");
    char bar[BAR_WIDTH + 1] = "";
    char left[DURATION_TEXT_MAX] = "";
    char line[256];

    for (int64_t i = 0; i < BAR_WIDTH; i++)
        bar[i] = i < percent * BAR_WIDTH / 100 ? '#' : '.';
    if (json_is_integer(seconds_left))
        duration_format((uint64_t)json_integer_value(seconds_left), left);
    snprintf(line, sizeof line, "[%s] %3ld%%  %s%s%s%s", bar, percent, row_text(progress, "what"),
             *left ? ", " : "", left, *left ? " left" : "");
    fprintf(stderr, ERASE_LINE "%.*s", usable_columns(), line);
    drawn = true;
}

void progress_erase(void)
{
    if (drawn)
        fputs(ERASE_LINE, stderr);
    drawn = false;
}
