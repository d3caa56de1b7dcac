#include "appliance/admin/data_services/snapshot_names.h"

#include <stdio.h>
#include <time.h>

#include "appliance/config/text.h"

const char *snapshot_name_stamped(const char *prefix, char name[STAMPED_NAME_MAX])
{
    char stamp[TIME_TEXT_MAX];

    strftime(stamp, sizeof stamp, "%F-%H%M%S", gmtime_r(&(time_t){time(NULL)}, &(struct tm){0}));
    snprintf(name, STAMPED_NAME_MAX, "%s%s", prefix, stamp);
    return name;
}
