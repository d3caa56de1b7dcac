#include "mds/check/pin_audit.h"

#include <errno.h>
#include <inttypes.h>

#include "mds/core/locks.h"

static const char *fault_of(const struct pin_record *pin)
{
    if (!pin->client || !(pin->locks | pin->deny))
        return "it stands for nothing";
    if (pin->locks & ~(uint32_t)(PIN_RANGES | PIN_OF_HANDLE | PIN_DELEGATED) || pin->deny >> MODE_BITS)
        return "it stands for something unknown";
    return pin->locks & PIN_OF_HANDLE && pin->locks & PIN_DELEGATED ? "it is both SMB's and NFS's" : NULL;
}

void audit_pins(struct mds *mds, struct report *report)
{
    for (struct pin pin = {0};; pin.key.offset++) {
        store_begin(mds->store);
        int error = pin_next(mds->store, &pin);

        store_end(mds->store, 0);
        if (error && error != -ENOENT)
            report_fault(report, "the pins cannot be read to their end");
        if (error)
            return;
        if (fault_of(&pin.record))
            report_fault(report, "a pin on inode %" PRIu64 ": %s", pin.key.object, fault_of(&pin.record));
    }
}

void audit_receipts(struct mds *mds, struct report *report)
{
    struct item item;

    for (struct key key = {0, KIND_RECEIPT, 0}; key.kind == KIND_RECEIPT; key = key_after(item.key)) {
        store_begin(mds->store);
        int error = store_next_of_kind(mds->store, TREE_CATALOG, key, &item);
        bool whole = !error && item.size >= sizeof(struct receipt_record);

        store_end(mds->store, 0);
        if (error == -ENOENT)
            return;
        if (!whole) {
            report_fault(report, "a receipt cannot be read");
            return;
        }
    }
}
