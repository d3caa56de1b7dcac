/* A share's settings. */
#include "mds/maintenance/rewrite.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/core/usage.h"

int order_share_show(struct order *order)
{
    struct usage_record usage;
    struct share share;
    int error = order_share(order, "share", &share);

    if (error ||
        (error = usage_read(order->mds, (struct tree_id){share.id}, account_of(ACCOUNT_SHARE, 0), &usage)))
        return error;
    return json_object_update_new(
        order->answer, json_pack("{s:o, s:o, s:i, s:o}", "bytes", json_count(usage.blocks * BLOCK_BYTES),
                                 "files", json_count(usage.files), "copies", share.record.copies,
                                 "undelete_seconds", json_count(share.record.undelete_seconds)));
}

int order_share_set(struct order *order)
{
    unsigned disks = disk_table_count_disks(disk_table_of(order->mds), false);
    struct share share;
    int error = order_share(order, "share", &share);
    uint64_t copies = error ? 0 : share.record.copies;

    if (error || (error = order_number(order, "copies", &copies)) ||
        (error = order_number(order, "undelete_seconds", &share.record.undelete_seconds)))
        return error;
    if (copies == share.record.copies)
        return share_save(order->mds, &share);
    if (copies > MIN(COPIES_MAX, disks))
        return order_refuse(order, -EINVAL,
                            "%" PRIu64
                            " copies on %u disks: a share has 1 to %d copies, each on its own disk",
                            copies, disks, COPIES_MAX);
    share.record.copies = (uint32_t)copies;

    return rewrite_mixed(order, &share);
}
