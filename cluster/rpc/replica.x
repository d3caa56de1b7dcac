/* What differs between two snapshots, as one cluster tells another. It says what the newer one holds, and
 * never how it came to: so to take a batch twice does no harm. Files keep their numbers. */

%#include "rpc/filesystem.h"

const BATCH_FILES = 128;
const BATCH_ENTRIES = 1024; /* of each other list */
const BATCH_BLOCKS = 8192;  /* of data */

/* The fields that mean nothing in another filesystem are zeros. With a mode of 0 the file is gone. */
struct wire_sent_file {
    wire_attributes attributes;
    wire_name name; /* its latest, in its parent; or empty */
    opaque acl<WIRE_BLOB_MAX>;
    opaque xattrs<WIRE_BLOB_MAX>;
    opaque target<4095>;
};

struct wire_sent_name {
    unsigned hyper directory;
    wire_name name;
    unsigned hyper inode; /* 0: the name is gone */
    unsigned type;
};

/* A place in the trash, or among the orphans. */
struct wire_sent_deletion {
    bool in_trash;
    unsigned hyper offset;
    unsigned hyper inode; /* 0: the place is empty */
    unsigned deleted_by;
    wire_name name;
};

enum wire_run_kind {
    RUN_HOLE = 0,
    RUN_DATA = 1,  /* its bytes follow the batch */
    RUN_INLINE = 2 /* block 0, whose bytes are here */
};

struct wire_run {
    unsigned file; /* an index */
    wire_run_kind kind;
    wire_range blocks;
    unsigned hyper sum; /* of the checksums that the sender has stored for its data */
    opaque bytes<WIRE_INLINE_MAX>;
};

struct wire_batch {
    wire_place from;
    wire_place to;
    wire_sent_file files<BATCH_FILES>;
    wire_sent_name names<BATCH_ENTRIES>;
    wire_sent_deletion deletions<BATCH_ENTRIES>;
    wire_run runs<BATCH_ENTRIES>;
};
