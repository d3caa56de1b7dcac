#include "appliance/services/storage/disk_names.h"

#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#include "appliance/config/files.h"
#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/replication/replica.h"
#include "base/macros.h"

static json_t *names; /* by the filesystem's id and the disk's number */
static json_t *seen;  /* the same keys -> the path, while the disk stays in sight */

/* udev has asked the device, which may no longer answer. */
static json_t *serial_of(const char *path)
{
    static const char *const keys[] = {
        "\nE:ID_SCSI_SERIAL=", "\nE:ID_SERIAL_SHORT=", "\nE:ID_SERIAL=", "\nE:DM_SERIAL="};
    struct stat status;
    json_t *serial = NULL;

    if (stat(path, &status) || !S_ISBLK(status.st_mode))
        return NULL;

    char *place = text_format("/run/udev/data/b%u:%u", major(status.st_rdev), minor(status.st_rdev));
    char *record = file_read(place, NULL);

    for (size_t i = 0; record && !serial && i < COUNT_OF(keys); i++) {
        const char *value = strstr(record, keys[i]);

        if (value)
            serial = json_stringn(value + strlen(keys[i]), strcspn(value + strlen(keys[i]), "\n"));
    }
    free(record);
    free(place);
    return serial;
}

static void load(void)
{
    char *path = replica_path(STATE_DISKS);

    names = json_load_file(path, 0, NULL);
    if (!json_is_object(names))
        value_replace(&names, json_object());
    seen = json_object();
    free(path);
}

static void save(void)
{
    char *path = replica_path(STATE_DISKS);
    char *text = json_dumps(names, JSON_INDENT(2));

    file_update(path, text, 0644);
    free(text);
    free(path);
}

static char *key_of(const json_t *filesystem, int64_t number)
{
    return text_format("%s %ld", row_text(filesystem, "id"), number);
}

/* Returns whether it has come into sight. */
static bool learn(const json_t *filesystem, const json_t *disk)
{
    char *key = key_of(filesystem, row_number(disk, "number"));
    const char *path = row_text(disk, "path");
    bool is_new = *path && !row_is(seen, key, path);

    json_object_set_new(seen, key, json_string(path));
    if (is_new)
        json_object_set_new(names, key, json_pack("{s:s, s:o?}", "path", path, "serial", serial_of(path)));
    free(key);
    return is_new;
}

void disk_names_learn(const json_t *status)
{
    bool changed = false;

    if (!names)
        load();
    rows_for_each (filesystem, json_object_get(status, "filesystems"))
        rows_for_each (disk, json_object_get(filesystem, "disks"))
            changed |= learn(filesystem, disk);
    if (changed)
        save();
}

const json_t *disk_names_of(const json_t *filesystem, int64_t number)
{
    char *key = key_of(filesystem, number);
    const json_t *known = json_object_get(names, key);

    free(key);
    return known;
}
