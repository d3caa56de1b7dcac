#include "mds/admin/features.h"

#include <errno.h>

#include "mds/admin/request.h"
#include "mds/maintenance/jobs.h"
#include "membership/release.h"
#include "store/trade.h"

static const struct feature {
    const char *name;
    uint64_t bit;
    uint32_t level; /* of the "filesystem" subsystem */
} features[] = {
    {"archive", FEATURE_ARCHIVE, 1},
    {"format-2", FEATURE_FORMAT_2, LEVEL_FORMAT_2},
};

int admin_feature_list(struct admin_request *admin)
{
    for (const struct feature *feature = features; feature < features + COUNT_OF(features); feature++)
        admin_list(admin, "features",
                   json_pack("{s:s, s:b, s:i}", "name", feature->name, "enabled",
                             (store_features(admin->mds->store) & feature->bit) != 0, "level",
                             feature->level));
    return 0;
}

static int start_conversion(struct admin_request *admin)
{
    admin->id = job_unfinished(admin->mds, JOB_CONVERT);
    return admin->id ? 0
                     : admin_start_job(admin, (struct job_record){.kind = JOB_CONVERT},
                                       admin->mds->setup.volume->name);
}

/* The job is recorded after the switch, since earlier releases cannot read its record. A request that is sent
 * again after a failover finds the switch made, and still starts it. */
static int convert(struct admin_request *admin)
{
    struct store *store = admin->mds->store;

    if (!(store_features(store) & FEATURE_FORMAT_2)) {
        int error = store_prepare_format_2(store, &admin->mds->stopping);

        if (error == -ENOSPC)
            return admin_refuse(
                admin, error,
                "there is too little room for metadata to convert it; free some space, or add a disk");
        if (error)
            return error;
        store_enable(store, FEATURE_FORMAT_2);
    }
    return admin_decide(admin, start_conversion);
}

int admin_feature_enable(struct admin_request *admin)
{
    const char *name;
    int error = admin_unpack(admin, "{s:s}", "name", &name);

    for (const struct feature *feature = features; !error && feature < features + COUNT_OF(features);
         feature++) {
        if (strcmp(feature->name, name) != 0)
            continue;
        if (members_level(admin->mds->setup.members, "filesystem") < feature->level)
            return admin_refuse(admin, -EPROTONOSUPPORT,
                                "some head's release is too old for \"%s\"; upgrade it first", name);
        if (feature->bit == FEATURE_FORMAT_2)
            return convert(admin);
        store_enable(admin->mds->store, feature->bit);
        return 0;
    }
    return error ? error : admin_refuse(admin, -ENOENT, "there is no feature \"%s\"", name);
}
