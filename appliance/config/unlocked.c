#include "appliance/config/unlocked.h"

#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "base/text.h"

#define PREFIX UNLOCKED_DIRECTORY "/"

static void translate(char *text, char from, char to)
{
    while ((text = strchr(text, from)))
        *text = to;
}

char *unlocked_link(const char *disk)
{
    char *link = text_format(PREFIX "%s", disk);

    translate(link + strlen(PREFIX), '/', ',');
    return link;
}

char *unlocked_disk(const char *link)
{
    if (!begins(link, PREFIX))
        return NULL;

    char *disk = text_format("%s", link + strlen(PREFIX));

    translate(disk, ',', '/');
    return disk;
}

bool unlocked_has(const char *disk)
{
    char *link = unlocked_link(disk);
    bool has = *disk && access(link, F_OK) == 0;

    free(link);
    return has;
}

char *unlocked_device(const char *disk)
{
    return unlocked_has(disk) ? unlocked_link(disk) : text_format("%s", disk);
}

json_t *unlocked_patterns(const json_t *patterns)
{
    json_t *all = json_array();

    json_array_extend(all, (json_t *)patterns);
    json_array_append_new(all, json_string(UNLOCKED_PATTERN));
    return all;
}
