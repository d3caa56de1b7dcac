#include "mds/admin/features.h"

#include <errno.h>

#include "mds/admin/request.h"

static const struct feature {
    const char *name;
    uint64_t bit;
    uint32_t level; /* of the "filesystem" subsystem */
} features[] = {
    {"archive", FEATURE_ARCHIVE, 1},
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
        store_enable(admin->mds->store, feature->bit);
        return 0;
    }
    return error ? error : admin_refuse(admin, -ENOENT, "there is no feature \"%s\"", name);
}
