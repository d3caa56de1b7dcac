#include "appliance/config/zone.h"

#include <ctype.h>
#include <glob.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#include "appliance/config/checks.h"

#define ZONE_DIRECTORY "/usr/share/zoneinfo/"

enum { ZONE_NAME_MAX = 64 };

static bool is_utc(const char *zone)
{
    return !*zone || strcmp(zone, "UTC") == 0;
}

/* The files in lower case are no places: "localtime" differs between heads, and "right/" counts leap
 * seconds. */
bool zone_exists(const char *zone)
{
    static const char MAGIC[] = "TZif";
    char start[sizeof MAGIC] = "";

    if (!isupper((unsigned char)*zone) || zone[strspn(zone, LETTERS_AND_DIGITS "/_+-")] ||
        strlen(zone) > ZONE_NAME_MAX)
        return false;
    if (is_utc(zone))
        return true;

    char *path = text_format(ZONE_DIRECTORY "%s", zone);
    FILE *file = fopen(path, "re");
    bool exists = file && fgets(start, sizeof start, file) && strcmp(start, MAGIC) == 0;

    if (file)
        fclose(file);
    free(path);
    return exists;
}

char *zone_guess(const char *typed)
{
    char pattern[ZONE_NAME_MAX * sizeof "[aA]"] = "";
    char *zone = NULL;
    glob_t found = {0};

    if (typed[strspn(typed, LETTERS_AND_DIGITS "/_+- ")] || strlen(typed) > ZONE_NAME_MAX)
        return NULL;
    for (char *end = pattern; *typed; typed++) {
        if (isalpha((unsigned char)*typed))
            end += snprintf(end, sizeof "[aA]", "[%c%c]", tolower(*typed), toupper(*typed));
        else
            *end++ = *typed == ' ' ? '_' : *typed;
    }

    char *paths = text_format(ZONE_DIRECTORY "{,*/}%s", pattern);

    glob(paths, GLOB_BRACE, NULL, &found);
    for (size_t i = 0; i < found.gl_pathc && !zone; i++)
        if (zone_exists(found.gl_pathv[i] + strlen(ZONE_DIRECTORY)))
            zone = text_format("%s", found.gl_pathv[i] + strlen(ZONE_DIRECTORY));
    globfree(&found);
    free(paths);
    return zone;
}

/* The C library takes a zone only from TZ. That is put back, for the programs that this one starts, but never
 * removed, since other threads may be reading the environment. The zone's file is read only if the zone
 * differs from the last. */
static int64_t offset_at(const char *zone, int64_t instant)
{
    static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
    static char *own;
    char wanted[sizeof ":" ZONE_DIRECTORY + ZONE_NAME_MAX];
    struct tm date = {0};

    if (is_utc(zone))
        return 0;
    snprintf(wanted, sizeof wanted, ":" ZONE_DIRECTORY "%s", zone);
    pthread_mutex_lock(&mutex);
    if (!own) {
        const char *given = getenv("TZ");

        own = text_format("%s", given ? given : ":/etc/localtime");
    }
    setenv("TZ", wanted, true);
    tzset();
    localtime_r(&(time_t){instant}, &date);
    setenv("TZ", own, true);
    pthread_mutex_unlock(&mutex);
    return date.tm_gmtoff;
}

int64_t zone_local(const char *zone, int64_t instant)
{
    return instant + offset_at(zone, instant);
}

/* No zone is a day away from UTC, or changes its clocks twice within two days. */
int64_t zone_instant(const char *zone, int64_t local)
{
    int64_t by_old_clock = local - offset_at(zone, local - DAY_SECONDS);
    int64_t by_new_clock = local - offset_at(zone, local + DAY_SECONDS);

    if (zone_local(zone, by_old_clock) != local && zone_local(zone, by_new_clock) == local)
        return by_new_clock;
    return by_old_clock;
}

const char *zone_format(const char *zone, int64_t instant, char text[TIME_TEXT_MAX])
{
    int64_t offset = offset_at(zone, instant);
    int minutes = abs((int)offset) / MINUTE_SECONDS;
    char *end = strchr(time_format(instant + offset, text), 'Z');

    if (offset && end)
        snprintf(end, sizeof "+00:00", "%c%02d:%02d", offset < 0 ? '-' : '+', minutes / 60 % 24,
                 minutes % 60);
    return text;
}
