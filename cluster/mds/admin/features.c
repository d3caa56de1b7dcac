/* Format features. Releases that do not know one cannot open a filesystem that has it, so only an order turns
 * it on. */
#include "mds/maintenance/maintenance.h"

#include <errno.h>

static const struct feature {
    const char *name;
    uint64_t bit;
    uint32_t level; /* of the "filesystem" subsystem */
} features[] = {
    {"archive", FEATURE_ARCHIVE, 1},
};

int order_feature_list(struct order *order)
{
    for (const struct feature *feature = features; feature < features + COUNT_OF(features); feature++)
        order_list(order, "features",
                   json_pack("{s:s, s:b, s:i}", "name", feature->name, "enabled",
                             (store_features(order->mds->store) & feature->bit) != 0, "level",
                             feature->level));
    return 0;
}

int order_feature_enable(struct order *order)
{
    const char *name;
    int error = order_unpack(order, "{s:s}", "name", &name);

    for (const struct feature *feature = features; !error && feature < features + COUNT_OF(features);
         feature++) {
        if (strcmp(feature->name, name) != 0)
            continue;
        if (members_level(order->mds->setup.members, "filesystem") < feature->level)
            return order_refuse(order, -EPROTONOSUPPORT,
                                "some head's release is too old for \"%s\"; upgrade it first", name);
        store_enable(order->mds->store, feature->bit);
        return 0;
    }
    return error ? error : order_refuse(order, -ENOENT, "there is no feature \"%s\"", name);
}
