/* What liblernas asks of its own head. Each is answered with a wire_reply. */

%#include "rpc/filesystem.h"
%#define wire_local_u as

const WRITE_STABLE = 1;
const WRITE_APPEND = 2;
const WRITE_UNPRIVILEGED = 4;
const WRITE_BORROWS = 65536; /* the lane wants a loan of pages for its next write */
const WRITE_LENT = 131072;   /* it has taken its loan, and the first whole blocks are there */
const READ_COPY = 1;      /* into the staging area; else the head only fills its cache */
const SEEK_FOR_HOLE = 1;
const RESIZE_GROW_ONLY = 1;


enum wire_watch { WATCH_NONE = 0, WATCH_CHILDREN = 1, WATCH_SUBTREE = 2 };

struct wire_smb_open {
    wire_handle file;
    wire_lock share_mode;
    wire_lease lease;
};

struct wire_access {
    wire_handle file;
    unsigned hyper offset;
    unsigned hyper length;
    unsigned flags;
};

const WIRE_PIECE_BYTES = 1048576;
const WIRE_PIECES_MAX = 512;

enum wire_piece_kind { PIECE_SEEN = 0, PIECE_WRITTEN = 1 };

/* Bytes of a file. If fewer were seen than were asked for, the file ended there. */
struct wire_piece {
    wire_piece_kind kind;
    wire_handle file;
    unsigned hyper offset;
    unsigned length;
    opaque bytes<WIRE_PIECE_BYTES>;
};

/* The calls that check permissions, and bring their own data: an ordinary user's program may make them. */
struct wire_update {
    wire_identity who;
    wire_piece pieces<WIRE_PIECES_MAX>;
};

typedef string wire_path<4095>;

struct wire_volume_plan {
    wire_name name;
    wire_path disks<256>;
    unsigned copies;
    bool force;
    bool concatenated;
    wire_name domains<256>; /* of each disk, or none */
    unsigned data_columns;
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
    LOCAL_LEASE = 10,    /* flags: a wire_lease; number: the one granted */
    LOCAL_WATCH = 11,    /* flags: a wire_watch */
    LOCAL_OPEN_SMB = 12, /* number: the lease granted */
    LOCAL_CLOSE_SMB = 13,
    LOCAL_LIST = 24,     /* caches about `length` entries after the cookie `offset`, if it can */
    LOCAL_FETCH = 25,    /* of one piece; data */
    LOCAL_APPEND = 26,   /* of one piece; number: its offset */
    LOCAL_TRANSACT = 27,
    /* These concern no one file. */
    LOCAL_SERVE_ADDRESS = 32, /* number: pins */
    LOCAL_END_RECLAIM = 33,
    LOCAL_SERVE_SMB = 34,
    LOCAL_EVENTS = 35,        /* events, once there are any */
    LOCAL_FENCED = 36,
    LOCAL_FIND = 37,          /* number: the filesystem's id */
    LOCAL_RELOCATE = 38,      /* this and the rest give a reason, or their text, in data */
    /* These are the daemon's own. */
    LOCAL_VOLUME_CREATE = 48, /* number: the filesystem's id */
    LOCAL_RELOAD = 49,
    LOCAL_STATUS = 50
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
case LOCAL_LIST:
case LOCAL_OPEN:
case LOCAL_CLOSE:
case LOCAL_LEASE:
case LOCAL_WATCH:
    wire_access access;
case LOCAL_OPEN_SMB:
case LOCAL_CLOSE_SMB:
    wire_smb_open open;
case LOCAL_FETCH:
case LOCAL_APPEND:
case LOCAL_TRANSACT:
    wire_update update;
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
case LOCAL_SERVE_SMB:
case LOCAL_EVENTS:
case LOCAL_RELOAD:
case LOCAL_STATUS:
    void;
};
