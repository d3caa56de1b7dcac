#include "mds/calls/streams.h"

#include <errno.h>
#include <sys/stat.h>

#include "mds/core/inodes.h"
#include "mds/core/request.h"
#include "mds/services/quotas.h"

static int add_streams(struct request *request, wire_attributes *file, wire_attributes **streams)
{
    int error = file->flags & FILE_READ_ONLY ? -EROFS : inode_number(request->mds, &file->streams);

    if (error)
        return error;
    wire_attributes blank = inode_blank(request, file->handle.share, file->streams, S_IFDIR | ACCESSPERMS);
    blank.flags = FILE_STREAMS;
    blank.parent = file->handle.inode;
    blank.uid = file->uid;
    blank.gid = file->gid;
    blank.quota = file->quota;
    request_claim(request, file, CLAIM_CHANGE);
    if ((error = inode_claim_new(request, &blank, streams)) ||
        (error = quota_admit(request, *streams, 0, 1)) || (error = inode_save(request->mds, *streams)))
        return error;
    return inode_touch(request, file);
}

int handle_streams(struct request *request)
{
    wire_attributes *file;
    wire_attributes *streams;
    int error = inode_open(request, &request->call->file, 0, &file);

    if (error || file->flags & FILE_STREAMS)
        return error ? error : -EINVAL;
    error = file->streams ? inode_follow(request, file, file->streams, CLAIM_LOOK, &streams)
                          : add_streams(request, file, &streams);
    if (!error)
        request_set_subject(request, streams);
    return error;
}
