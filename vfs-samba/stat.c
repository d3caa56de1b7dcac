#include "stat.h"

/* Odd, so that no two shares of a filesystem get one device number. */
#define SHARE_SPREAD UINT64_C(0x9e3779b97f4a7c15)

struct file_id stat_file_id(const struct lernas_handle *file)
{
    return (struct file_id){.devid = file->filesystem + file->share * SHARE_SPREAD, .inode = file->inode};
}

void stat_of_file(const struct lernas_attributes *attributes, SMB_STRUCT_STAT *status)
{
    *status = (SMB_STRUCT_STAT){
        .st_ex_dev = stat_file_id(&attributes->handle).devid,
        .st_ex_ino = attributes->handle.inode,
        .st_ex_mode = attributes->mode,
        /* To Samba, no links means that the structure is empty. */
        .st_ex_nlink = MAX(attributes->links, 1),
        .st_ex_uid = attributes->uid,
        .st_ex_gid = attributes->gid,
        .st_ex_rdev = attributes->device,
        .st_ex_size = S_ISDIR(attributes->mode) ? 0 : (off_t)attributes->size,
        .st_ex_atime = attributes->accessed,
        .st_ex_mtime = attributes->modified,
        .st_ex_ctime = attributes->changed,
        .st_ex_btime = attributes->born,
        .st_ex_blksize = 4096,
        .st_ex_blocks = (blkcnt_t)((attributes->bytes_used + STAT_ST_BLOCKSIZE - 1) / STAT_ST_BLOCKSIZE),
    };
}

void stat_of_stream(const struct lernas_attributes *base, const struct lernas_attributes *stream,
                    SMB_STRUCT_STAT *status)
{
    struct lernas_attributes shown = *base;

    shown.handle = stream->handle;
    shown.mode = S_IFREG | (base->mode & ALLPERMS);
    shown.size = stream->size;
    shown.bytes_used = stream->bytes_used;
    stat_of_file(&shown, status);
}
