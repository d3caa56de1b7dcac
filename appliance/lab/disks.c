#include "appliance/lab/disks.h"

#include <errno.h>
#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#include "appliance/config/files.h"
#include "appliance/config/text.h"

static bool create_file(struct lab *lab, const char *path, int64_t bytes)
{
    int file = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
    bool ok = (file >= 0 && ftruncate(file, bytes) == 0) ||
              lab_refuse(lab, "%s cannot be made: %s", path, strerror(errno));

    if (file >= 0 && !ok)
        unlink(path);
    close(file);
    return ok;
}

bool disks_create(struct lab *lab)
{
    char *directory = text_format("%s/disks", lab->directory);
    json_t *disks = lab_disks(lab);
    bool ok = true;

    directory_make(directory, 0700);
    rows_for_each (disk, disks)
        ok = ok && create_file(lab, json_string_value(disk), row_number(lab->plan, "disk-size"));
    json_decref(disks);
    free(directory);
    return ok;
}

json_t *disks_add(struct lab *lab, int64_t bytes)
{
    if (!lab_lock(lab))
        return NULL;

    int64_t number = row_number(lab->plan, "disks") + 1;
    json_t *path = json_sprintf("%s/disks/disk%ld", lab->directory, number);
    bool ok = number <= LAB_DISK_MAX || lab_refuse(lab, "a lab has 1 to %d disks", LAB_DISK_MAX);

    json_object_set_new(lab->plan, "disks", json_integer(number));
    if (ok && create_file(lab, json_string_value(path), bytes ? bytes : row_number(lab->plan, "disk-size")) &&
        lab_save(lab))
        return path;
    json_decref(path);
    return NULL;
}

/* Its path, to be freed; or NULL, having refused. */
static char *find_disk(struct lab *lab, const char *name)
{
    json_t *disks = lab_disks(lab);
    char *found = NULL;

    rows_for_each (disk, disks) {
        const char *path = json_string_value(disk);

        if (!found && (strcmp(path, name) == 0 || strcmp(basename(path), name) == 0))
            found = text_format("%s", path);
    }
    if (!found)
        refusal_fill_as(REFUSAL_INVALID, &lab->refusal, NULL,
                        "the lab has no \"%.80s\"; its disks are disk1 to disk%zu", name,
                        json_array_size(disks));
    json_decref(disks);
    return found;
}

bool disks_grow(struct lab *lab, const char *disk, int64_t bytes)
{
    char *path = find_disk(lab, disk);
    char size[SIZE_TEXT_MAX];
    struct stat status;
    bool ok = path;

    if (ok && stat(path, &status) == 0 && status.st_size > bytes)
        ok = lab_refuse(lab, "%s has %s already, and a disk cannot shrink", disk,
                        size_format((uint64_t)status.st_size, size));
    if (ok && truncate(path, bytes))
        ok = lab_refuse(lab, "%s cannot grow: %s", path, strerror(errno));
    free(path);
    return ok;
}

static char *conditions_of(const struct lab *lab, const struct lab_head *head)
{
    return text_format("%s/%s/paths", lab->directory, head->name);
}

static bool save_condition(struct lab *lab, const struct lab_head *head, const char *disk,
                           struct path_condition condition)
{
    char *directory = conditions_of(lab, head);
    char *path = text_format("%s/%s", directory, disk);
    int error = directory_make(directory, 0755);

    if (!error)
        error = file_save(path, &condition, sizeof condition, 0644);

    bool ok = !error || lab_refuse(lab, "%s cannot be written: %s", path, strerror(-error));

    free(path);
    free(directory);
    return ok;
}

bool disks_set_condition(struct lab *lab, const char *disk, const char *head, struct path_condition condition)
{
    struct lab_head chosen;

    if (head && !lab_find_head(lab, head, &chosen))
        return false;

    char *path = find_disk(lab, disk);
    bool ok = path;

    for (unsigned number = 1; ok && number <= lab_head_count(lab); number++) {
        struct lab_head each = lab_head(lab, number);

        if (!head || number == chosen.number)
            ok = save_condition(lab, &each, basename(path), condition);
    }
    free(path);
    return ok;
}

void disks_restore_all(struct lab *lab)
{
    for (unsigned number = 1; number <= lab_head_count(lab); number++) {
        struct lab_head head = lab_head(lab, number);
        char *directory = conditions_of(lab, &head);

        directory_remove(directory);
        free(directory);
    }
}

struct path_condition disks_condition(const struct lab *lab, const struct lab_head *head, const char *disk)
{
    struct path_condition condition = {PATH_WORKING};
    char *directory = conditions_of(lab, head);
    char *path = text_format("%s/%s", directory, disk);
    size_t size;
    char *saved = file_read(path, &size);

    if (saved && size == sizeof condition)
        memcpy(&condition, saved, size);
    free(saved);
    free(path);
    free(directory);
    return condition;
}
