#include "appliance/admin/volumes/overwrite.h"

#include "appliance/admin/call/preview.h"
#include "appliance/admin/volumes/disks.h"
#include "appliance/config/unlocked.h"

bool overwrite_meets_encryption(const json_t *disk)
{
    return unlocked_has(row_text(disk, "path")) || row_is(disk, "holds", LOCKED_VOLUME);
}

bool overwrite_check(struct call *call, const json_t *disk, const char *field)
{
    const char *path = row_text(disk, "path");
    const json_t *filesystem = rows_find(call_table(call, "filesystems"), "id", row_text(disk, "volume_id"));

    if (filesystem && disks_still_in_use(call, filesystem, path))
        return call_refuse_as(call, REFUSAL_CONFLICT, field,
                              "disk %s belongs to volume \"%s\", which is in use", path,
                              row_text(filesystem, "volume"));
    if (*row_text(disk, "problem"))
        return call_refuse_as(call, REFUSAL_FAILED, field, "disk %s cannot be read", path);
    if (*row_text(disk, "cluster") && !row_flag(call->arguments, "force"))
        return call_refuse_as(
            call, REFUSAL_CONFLICT, field,
            "disk %s holds volume \"%s\" of cluster \"%s\", with its files; bring that cluster back "
            "with \"lernas cluster recover\". Only if they are no longer wanted, overwrite them with --force",
            path, row_text(disk, "volume"), row_text(disk, "cluster"));
    if (row_is(disk, "holds", LOCKED_VOLUME) && !row_flag(call->arguments, "force"))
        return call_refuse_as(call, REFUSAL_CONFLICT, field,
                              "disk %s holds " LOCKED_VOLUME
                              "; \"lernas cluster recover --recovery-key -\" brings "
                              "it back. Only if its files are no longer wanted, overwrite them with --force",
                              path);
    if (*row_text(disk, "holds") && !row_flag(call->arguments, "force"))
        return call_refuse_as(call, REFUSAL_CONFLICT, field, "disk %s holds %s; use --force to overwrite it",
                              path, row_text(disk, "holds"));
    if (*row_text(disk, "volume"))
        return preview_add(call, EFFECT_DESTROYS, 1, "volume \"%s\" on disk %s, with its files",
                           row_text(disk, "volume"), path);
    return preview_add(call, EFFECT_DESTROYS, *row_text(disk, "holds") != '\0', "the %s on disk %s",
                       row_text(disk, "holds"), path);
}
