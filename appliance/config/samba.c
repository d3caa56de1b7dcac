#include "appliance/config/samba.h"

#include <stdlib.h>
#include <string.h>

#include "appliance/config/files.h"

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
