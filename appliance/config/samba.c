#include "appliance/config/samba.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"
#include "base/macros.h"

/* The build leaves in that file only the settings that this Samba knows. */
bool samba_has_persistent_handles(void)
{
    char *path = installed_path("lib/samba-compat.conf");
    char *settings = file_read(path, NULL);
    bool has = settings && strstr(settings, "persistent handles");

    free(settings);
    free(path);
    return has;
}

bool samba_needs_persistent_handles(const json_t *shares)
{
    rows_for_each (share, shares)
        if (row_flag(share, "continuous_availability") && row_flag(share, "smb"))
            return samba_has_persistent_handles();
    return false;
}

bool samba_terms_differ(const json_t *old_share, const json_t *share)
{
    static const char *const fields[] = {
        "export_id", "smb", "networks", "read_only", "smb_encryption", "guest", "continuous_availability"};

    for (size_t i = 0; i < COUNT_OF(fields); i++)
        if (!json_equal(json_object_get(old_share, fields[i]), json_object_get(share, fields[i])))
            return true;
    return false;
}
