#include "mds/core/replies.h"

#include <errno.h>

#include "mds/core/format.h"
#include "mds/core/inodes.h"
#include "mds/core/request.h"

static struct key slot_key(const struct request *request)
{
    return (struct key){0, KIND_REPLY,
                        (uint64_t)request->session->incarnation.head.number * WIRE_SLOTS +
                            request->message.slot};
}

int replies_find(struct request *request)
{
    struct reply_record record;
    wire_attributes subject;
    wire_attributes *claimed;

    if (request->message.slot >= WIRE_SLOTS)
        return -EINVAL;
    int error = store_read(request->store, TREE_CATALOG, slot_key(request), &record, sizeof record);

    if (error)
        return error == -ENOENT ? 0 : error;
    if (record.life != request->session->incarnation.life || record.request != request->message.id)
        return 0;
    request->reply.number = record.number;
    if (!record.inode)
        return 1;
    inode_from_record(request->mds, record.share, record.inode, &record.subject, &subject);
    error = inode_claim(request, &subject, 0, &claimed);
    if (error)
        return error;
    request_set_subject(request, claimed);
    return 1;
}

int replies_record(struct request *request)
{
    struct reply_record record = {.life = request->session->incarnation.life,
                                  .request = request->message.id,
                                  .number = request->reply.number};

    if (request->subject) {
        record.share = request->subject->attributes.handle.share;
        record.inode = request->subject->attributes.handle.inode;
        inode_to_record(&request->subject->attributes, &record.subject);
    }
    return store_put(request->store, TREE_CATALOG, slot_key(request), &record,
                     offsetof(struct reply_record, subject) + inode_record_size(&record.subject));
}
