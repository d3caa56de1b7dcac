/* What liblernas asks of its own head. Each is answered with a wire_reply. */

%#include "wire/filesystem.h"
%#define wire_local_u as

const WRITE_STABLE = 1;
const WRITE_APPEND = 2;
const WRITE_UNPRIVILEGED = 4;
const READ_COPY = 1;      /* into the staging area; else the head only fills its cache */
const SEEK_FOR_HOLE = 1;
const RESIZE_GROW_ONLY = 1;

struct wire_access {
    wire_handle file;
    unsigned hyper offset;
    unsigned hyper length;
    unsigned flags;
};

typedef string wire_path<4095>;

struct wire_volume_plan {
    wire_name name;
    wire_path disks<256>;
    unsigned copies;
    bool force;
};

struct wire_role {
    wire_name filesystem;
    unsigned head;
};

enum wire_local_kind {
    LOCAL_CALL = 0,    /* passed on to the metadata server */
    LOCAL_GETATTR = 1, /* subject */
    LOCAL_READ = 2,    /* number: bytes */
    LOCAL_WRITE = 3,
    LOCAL_SYNC = 4,
    LOCAL_RESIZE = 5,  /* to `offset` */
    LOCAL_PUNCH = 6,
    LOCAL_SEEK = 7,    /* number: an offset */
    LOCAL_OPEN = 8,
    LOCAL_CLOSE = 9,
    LOCAL_SERVE_ADDRESS = 10, /* number: pins */
    LOCAL_END_RECLAIM = 11,
    LOCAL_FENCED = 12,
    LOCAL_FIND = 13,          /* number: the filesystem's id */
    LOCAL_RELOCATE = 14,      /* this and the rest give a reason, or their text, in data */
    LOCAL_VOLUME_CREATE = 15, /* number: the filesystem's id */
    LOCAL_RELOAD = 16,
    LOCAL_STATUS = 17
};

union wire_local switch (wire_local_kind kind) {
case LOCAL_CALL:
    wire_call call;
case LOCAL_GETATTR:
case LOCAL_READ:
case LOCAL_WRITE:
case LOCAL_SYNC:
case LOCAL_RESIZE:
case LOCAL_PUNCH:
case LOCAL_SEEK:
case LOCAL_OPEN:
case LOCAL_CLOSE:
    wire_access access;
case LOCAL_SERVE_ADDRESS:
    wire_name address;
case LOCAL_FENCED:
    wire_incarnation fenced;
case LOCAL_FIND:
case LOCAL_RELOCATE:
    wire_role role;
case LOCAL_VOLUME_CREATE:
    wire_volume_plan plan;
case LOCAL_END_RECLAIM:
case LOCAL_RELOAD:
case LOCAL_STATUS:
    void;
};
