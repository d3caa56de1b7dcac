/* What a head asks of a metadata server, and what it is told. liblernas speaks to lernasd in the same
 * terms. */

%#define wire_arguments_u as

const WIRE_NAME_MAX = 255;
const WIRE_GROUPS_MAX = 1024;
const WIRE_IDENTITY_MAX = 1025; /* a caller's groups, and its standing */
const WIRE_BLOB_MAX = 131072;
const WIRE_LIST_MAX = 256;
const WIRE_EXTENT_BLOCKS = 64;
const WIRE_COMMIT_EXTENTS = 256;
const WIRE_INLINE_MAX = 2048;
const WIRE_MAP_BLOCKS = 2048;
const WIRE_LABEL_BYTES = 64;
const WIRE_ADMIN_REQUEST_MAX = 65536;
const WIRE_TRANSACTION_FILES = 64;
const WIRE_TRANSACTION_BLOCKS = 256;

typedef string wire_name<WIRE_NAME_MAX>;

struct wire_time {
    hyper seconds;
    unsigned nanoseconds;
};

/* Of blocks, or in a lock of bytes: from `start` up to, and without, `end`. */
struct wire_range {
    unsigned hyper start;
    unsigned hyper end;
};

struct wire_handle {
    unsigned hyper filesystem;
    unsigned hyper share;
    unsigned hyper inode;
    unsigned hyper generation;
};

struct wire_identity {
    unsigned uid;
    unsigned gid;
    unsigned groups<WIRE_IDENTITY_MAX>;
};

const FILE_TRIMMING = 1; /* extents beyond the size wait to be freed */
const FILE_LOCKED = 2;   /* somebody may have a byte-range lock */
const FILE_SHARED = 4;   /* in a grant: another head holds the file too */
const FILE_GUARDED = 8;  /* somebody may have a mandatory lock or denial */
const FILE_READ_ONLY = 16;
const FILE_LIMITED = 32;  /* its share has quotas, or a directory above it */
const FILE_TRASHED = 64;  /* it has no name, and is kept for undelete */
const FILE_OFFLINE = 128; /* its data is in the archive, under the name in `target` */
const FILE_STREAMS = 256; /* it is the directory of its parent's named streams */
const FILE_CHARGED = 512; /* in the trash, but its owner's and an orphan for as long as it may be open */
const FILE_QUOTA_TOP = 1024;  /* the directory quota that it is charged to is its own */
const FILE_QUOTA_TOLD = 2048; /* `quota` is in the message, which a head of level 1 could not decode */
const FILE_PATCHED = 4096;    /* it may have patches */
const FILE_DELEGATED = 8192;  /* an NFS client may have a delegation. To a head, this is only a hint */

#ifdef RPC_HDR
%typedef u_int wire_quota_id;
%bool_t xdr_wire_quota_id(XDR *stream, wire_quota_id *id);
#endif

struct wire_attributes {
    wire_handle handle;
    unsigned mode;
    unsigned links;
    unsigned uid;
    unsigned gid;
    unsigned dos_attributes;
    unsigned flags;
    unsigned copies; /* that its share asks for; 0: the volume's */
    wire_quota_id quota; /* the innermost directory quota that it is charged to; or 0 */
    unsigned hyper size;
    unsigned hyper blocks;
    unsigned hyper archived_blocks;
    unsigned hyper change;
    unsigned hyper verifier;
    unsigned hyper device;
    unsigned hyper parent; /* with `cookie`, where its latest name was put */
    unsigned hyper cookie;
    unsigned hyper streams;
    unsigned hyper acl;    /* this and the next two name blobs; 0 is none */
    unsigned hyper xattrs;
    unsigned hyper target;
    wire_time accessed;
    wire_time modified;
    wire_time changed;
    wire_time born;
};

/* ---- Tokens ---- */

const TOKEN_STAT = 1;   /* cache the attributes, and a directory's names */
const TOKEN_MODIFY = 2; /* know of changes to them that others do not */

enum wire_data_mode { DATA_NONE = 0, DATA_READ = 1, DATA_WRITE = 2 };

struct wire_need {
    unsigned bits;
    wire_data_mode mode;
    wire_range required;
    wire_range desired;
};

/* Adds to what the head has. The attributes are the server's, as of this message. */
struct wire_grant {
    wire_attributes attributes;
    unsigned hyper serial;
    unsigned bits;
    wire_data_mode mode;
    wire_range range;
};

/* ---- Data ---- */

struct wire_extent {
    unsigned hyper first; /* in the file */
    unsigned chunk;
    unsigned chunk_version; /* of the chunk's placement, when it was written */
    unsigned block;
    unsigned hyper checksums<WIRE_EXTENT_BLOCKS>;
    unsigned missed; /* in a commit: the slabs that were not written, since their disks are dropped */
};

#ifdef RPC_HDR
%typedef struct { u_int slabs[4]; } wire_fourth_copy;
%bool_t xdr_wire_fourth_copy(XDR *stream, wire_fourth_copy *copy);
#endif

struct wire_placement {
    unsigned chunk;
    unsigned chunk_version;
    unsigned copies;
    unsigned stale;
    unsigned slabs[12];
    wire_fourth_copy fourth; /* only with so many copies */
};

enum wire_purpose {
    FOR_WRITING = 0,
    FOR_SHRINKING = 1, /* a spare block will do */
    FOR_FLUSHING = 2   /* the server must not wait for any head */
};

struct wire_space_wish {
    unsigned copies;
    wire_purpose purpose;
};

const COMMIT_INLINE = 1;   /* `first_block` holds block 0, but for its trailing zeros */
const COMMIT_TRUNCATE = 2; /* the file gets exactly `size`; else at least that */
const COMMIT_MODIFIED = 4;
const COMMIT_ACCESSED = 8;
const COMMIT_FOREIGN = 16; /* some of it was not written over SMB */

struct wire_commit {
    unsigned flags;
    unsigned hyper size;
    unsigned hyper change;
    wire_time modified;
    wire_time accessed;
    wire_extent extents<WIRE_COMMIT_EXTENTS>;
    opaque first_block<WIRE_INLINE_MAX>;
};

/* A head's log. From level 2 on. Its entries lie on the disks in this encoding too. */

const WIRE_LOG_BLOCKS = 513;
const WIRE_LOG_ENTRIES = 2048;

struct wire_log_place {
    unsigned hyper id;
    unsigned hyper first; /* the number that its first entry will have */
    unsigned chunk;
    unsigned blocks<WIRE_LOG_BLOCKS>; /* the seal, and then the ring. With none, the call only asks */
};

struct wire_log_entry {
    wire_handle file;
    wire_commit commit;
};

struct wire_log_entries {
    unsigned hyper id;
    unsigned hyper first;
    wire_log_entry items<WIRE_LOG_ENTRIES>;
};

struct wire_incarnation {
    unsigned head;
    unsigned hyper life;
};

struct wire_seek {
    unsigned hyper block;
    bool hole;
};

/* ---- Names and attributes ---- */

const NAME_ANY_CASE = 1;
const NAME_NO_REPLACE = 2;
const NAME_DIRECTORY = 4;


/* For lookup and remove, in the call's file. A link or a rename adds a new name in `directory`. */
struct wire_naming {
    wire_name name;
    unsigned flags;
    wire_handle directory;
    wire_name new_name;
    unsigned asker; /* a uid, for the record of who has deleted a file */
};

struct wire_listing {
    unsigned hyper cookie;
    unsigned count;
};

const SET_MODE = 0x1;
const SET_UID = 0x2;
const SET_GID = 0x4;
const SET_SIZE = 0x8; /* only checked: a size changes by a commit */
const SET_ACCESSED = 0x10;
const SET_MODIFIED = 0x20;
const SET_BORN = 0x40;
const SET_DOS_ATTRIBUTES = 0x80;
const SET_ACCESSED_NOW = 0x100;
const SET_MODIFIED_NOW = 0x200;
const SET_OPENED = 0x400;
const SET_UNPRIVILEGED = 0x800; /* clears the set-id bits, as a write does */

struct wire_setting {
    unsigned fields;
    wire_attributes values;
};

const XATTR_REMOVE = 4; /* beside XATTR_CREATE and XATTR_REPLACE */

const ACL_WHOLE = 1; /* else the file keeps its audit entries, and the SIDs that it knows */
const ACL_WITH_WITHHELD = 2; /* else the entries that a chmod has withheld are dropped */

/* An ACL has no name. */
struct wire_blob_setting {
    wire_name name;
    unsigned flags;
    opaque value<WIRE_BLOB_MAX>;
};

/* ---- Locks ---- */

enum wire_lock_kind { LOCK_NONE = 0, LOCK_SHARED = 1, LOCK_EXCLUSIVE = 2, LOCK_SHARE_MODE = 3 };

const LOCKING_TEST = 1;
const LOCKING_RECLAIM = 2;
const LOCKING_MANDATORY = 4;
const LOCKING_SMB = 8;
/* Of an SMB server's persistent handle. A head then makes the lock's address its owner. */
const LOCKING_PERSISTENT = 16;
const LOCKING_CACHES = 32;
const LOCKING_DETACH = 64;
const LOCKING_DELEGATION = 128; /* with a share mode that reads */

struct wire_lock {
    unsigned hyper client;  /* a library session; unique in the cluster */
    unsigned hyper address; /* a hash of the service address that it serves; a persistent handle; or 0 */
    unsigned hyper owner;
    wire_lock_kind kind;
    unsigned flags;
    wire_range range;
    unsigned access;
    unsigned deny;
    opaque label[WIRE_LABEL_BYTES];
};

/* What an SMB client may cache. */
enum wire_lease { LEASE_NONE = 0, LEASE_READ = 1, LEASE_WRITE = 2 };

struct wire_creation {
    wire_name name;
    unsigned flags;
    unsigned mode;
    unsigned dos_attributes;
    unsigned hyper device;
    unsigned hyper verifier;
    string target<4095>;
    wire_lock *share_mode; /* if set, the new file is opened with it, and with the lease */
    wire_lease lease;
};

/* ---- Data services ---- */

/* Blocks of the quotas that the files of one owner and group in one share are charged to. */
struct wire_quota_reservation {
    unsigned hyper place; /* the share's number, plus the id of the files' directory quota */
    unsigned uid;
    unsigned gid;
    unsigned hyper blocks;
};

/* From the call's file. Both offsets begin a block. */
struct wire_cloning {
    unsigned hyper from_offset;
    wire_handle to;
    unsigned hyper to_offset;
    unsigned hyper length;
};

/* What a block must hold for a transaction to take effect, and what takes its place. */
struct wire_premise {
    unsigned file; /* an index */
    unsigned hyper block;
    unsigned hyper checksum;
    unsigned bytes; /* of it that lie within the file */
    wire_extent *written;
    unsigned bytes_after;
};

struct wire_transaction {
    wire_handle files<WIRE_TRANSACTION_FILES>;
    wire_premise premises<WIRE_TRANSACTION_BLOCKS>;
};

/* ---- Replicas. From level 2 on; replica.x has the batches. ---- */

const WIRE_BATCH_MAX = 786432;

/* How far a transfer has come: a key of the sender's trees. */
struct wire_place {
    unsigned hyper object;
    unsigned kind;
    unsigned hyper offset;
};

/* Of the snapshot that the call's file is in. */
struct wire_sending {
    unsigned hyper base; /* a snapshot of the same share; 0: an empty tree */
    wire_place from;
    bool lingers; /* the snapshot is not to be pruned for a while */
};

const RECEIVE_BEFORE_DATA = 1;
const RECEIVE_AFTER_DATA = 2;

/* Into the staging tree that the call's file is in. */
struct wire_receiving {
    unsigned phases;
    opaque batch<WIRE_BATCH_MAX>;
};

/* ---- The file audit. From level 2 on. ---- */

/* These are stored. */
enum wire_deed {
    DEED_CREATE = 0,
    DEED_WRITE = 1,
    DEED_OVERWRITE = 2, /* a write to a file that held data */
    DEED_RENAME = 3,
    DEED_LINK = 4,
    DEED_DELETE = 5,
    DEED_PERMISSIONS = 6,
    DEED_READ = 7,
    DEED_REFUSED = 8
};

/* What the server would not hear of otherwise: about the call's file, or a name in it. */
struct wire_note {
    wire_deed deed;
    wire_name name;
};

const WIRE_CLIENT_BYTES = 48;

/* For whom a call is made, in a share that is audited. */
struct wire_origin {
    bool told; /* else there is none */
    unsigned uid;
    opaque client[WIRE_CLIENT_BYTES]; /* an address as text; empty for a program on the head */
};

/* ---- Calls. Beside each is what its reply holds. ---- */

enum wire_call_kind {
    CALL_ROOT = 0,           /* subject */
    CALL_ACQUIRE = 1,        /* subject */
    CALL_LOOKUP = 2,         /* subject; data: the name as stored */
    CALL_LIST = 3,           /* entries; number: 1 at the end */
    CALL_BLOB = 4,           /* data */
    CALL_MAP = 5,            /* extents, placements; data: an inline block 0, if number is 1 */
    CALL_SEEK = 6,           /* number: a block; it is a hole only if it is the one asked for */
    CALL_USAGE = 7,          /* usage */
    CALL_CHECK = 8,          /* number: faults; data: the report */
    CALL_LOCK = 9,           /* conflict */
    CALL_END_CLIENT = 10,
    CALL_COUNT_PINS = 11,    /* number */
    CALL_END_RECLAIM = 12,
    CALL_GRANT_SPACE = 13,   /* one placement; data: a bit for each of its blocks that is in use */
    CALL_FENCED = 14,
    CALL_RETURN_SPACE = 15,  /* none comes */
    CALL_WATCH = 16,
    CALL_STREAMS = 17,       /* subject: their directory, made if need be */
    CALL_PLACE = 18,         /* one placement */
    CALL_DAMAGED = 19,       /* none comes */
    CALL_GRANT_QUOTA = 20,   /* number: blocks, at least as many as were asked for */
    CALL_PERMIT = 21,
    CALL_OPEN_LOG = 22,
    CALL_APPLY_LOG = 23,     /* its files; data: an errno for each entry; number: 1 if the log is to close */
    CALL_CLOSE_LOG = 24,
    CALL_RECEIPTS = 25,      /* data: the `request` of each that is like the call's, in host order */
    CALL_SEND = 26,          /* data: a wire_batch */
    CALL_RECEIVE = 27,
    CALL_NOTE = 28,
    /* These take effect exactly once, however often they are sent. */
    CALL_SETATTR = 32,       /* subject */
    CALL_SET_ACL = 33,
    CALL_SET_XATTR = 34,
    CALL_CREATE = 35,        /* subject */
    CALL_LINK = 36,
    CALL_REMOVE = 37,
    CALL_RENAME = 38,
    CALL_SHARE_CREATE = 39,
    CALL_SHARE_DELETE = 40,  /* number: the share */
    CALL_MANAGE = 41,        /* data: the answer, or the reason; or else number: an id */
    CALL_CLONE_RANGE = 42,   /* number: the bytes that are done */
    CALL_TRANSACT = 43,
    CALL_COMMIT = 48,        /* subject */
    CALL_PUNCH = 49          /* subject; number: the block up to which it is done */
};

union wire_arguments switch (wire_call_kind kind) {
case CALL_ACQUIRE:
    wire_need need;
case CALL_ROOT:
case CALL_LOOKUP:
case CALL_LINK:
case CALL_REMOVE:
case CALL_RENAME:
case CALL_SHARE_DELETE:
    wire_naming naming;
case CALL_LIST:
    wire_listing listing;
case CALL_BLOB:
    unsigned hyper blob;
case CALL_MAP:
case CALL_DAMAGED:
case CALL_PUNCH:
    wire_range blocks;
case CALL_SEEK:
    wire_seek seek;
case CALL_LOCK:
case CALL_END_CLIENT:
case CALL_COUNT_PINS:
case CALL_END_RECLAIM:
    wire_lock lock;
case CALL_GRANT_SPACE:
    wire_space_wish wish;
case CALL_FENCED:
    wire_incarnation fenced;
case CALL_RETURN_SPACE:
case CALL_PLACE:
    unsigned chunk;
case CALL_SETATTR:
    wire_setting setting;
case CALL_SET_ACL:
case CALL_SET_XATTR:
    wire_blob_setting blob_setting;
case CALL_CREATE:
case CALL_SHARE_CREATE:
    wire_creation creation;
case CALL_COMMIT:
    wire_commit commit;
case CALL_OPEN_LOG:
    wire_log_place log_place;
case CALL_APPLY_LOG:
    wire_log_entries log_entries;
case CALL_CLOSE_LOG:
    unsigned hyper log;
case CALL_MANAGE:
    string admin_request<WIRE_ADMIN_REQUEST_MAX>;
case CALL_GRANT_QUOTA:
    wire_quota_reservation quota;
case CALL_PERMIT:
    unsigned rights;
case CALL_CLONE_RANGE:
    wire_cloning cloning;
case CALL_TRANSACT:
    wire_transaction transaction;
case CALL_SEND:
    wire_sending sending;
case CALL_RECEIVE:
    wire_receiving receiving;
case CALL_NOTE:
    wire_note note;
case CALL_WATCH:
case CALL_STREAMS:
case CALL_USAGE:
case CALL_RECEIPTS:
case CALL_CHECK:
    void;
};

/* Names the request of a file server's client that a call carries out. From level 2 on. */
struct wire_receipt {
    unsigned hyper client; /* 0: there is no receipt */
    unsigned hyper session;
    unsigned hyper change;
    unsigned request;
    unsigned serial; /* counts the receipts of that client in that session */
};

#ifdef RPC_HDR
%typedef wire_receipt wire_trailing_receipt;
%bool_t xdr_wire_trailing_receipt(XDR *stream, wire_trailing_receipt *receipt);
%typedef wire_origin wire_trailing_origin;
%bool_t xdr_wire_trailing_origin(XDR *stream, wire_trailing_origin *origin);
#endif

/* It ends each message that holds it. */
struct wire_call {
    wire_handle file;
    wire_identity who;
    wire_arguments arguments;
    wire_trailing_receipt receipt;
    wire_trailing_origin origin;
};

struct wire_entry {
    unsigned hyper cookie;
    wire_name name;
    unsigned grant; /* an index */
};

/* What a name means now, for a head that caches the directory. */
struct wire_binding {
    unsigned hyper directory;
    wire_name name;
    unsigned hyper inode; /* 0: nothing */
    unsigned hyper generation;
    unsigned hyper absent_at; /* the directory's `change`, if it has no such name in any case */
};

struct wire_usage {
    unsigned hyper blocks_total;
    unsigned hyper blocks_free;
    unsigned hyper files_used;
    unsigned hyper files_free;
};

enum wire_event_kind {
    EVENT_LEASE = 0,
    EVENT_CHANGE = 1,
    EVENT_OVERFLOW = 2,
    EVENT_LOCK_BROKEN = 3,
    EVENT_DELEGATION = 4
};
enum wire_action {
    ACTION_ADDED = 1,
    ACTION_REMOVED = 2,
    ACTION_WRITTEN = 3,
    ACTION_RENAMED_FROM = 4,
    ACTION_RENAMED_TO = 5,
    ACTION_ATTRIBUTES = 6,
    ACTION_PERMISSIONS = 7
};

struct wire_event {
    wire_event_kind kind;
    wire_handle file;
    unsigned hyper number; /* a level, an action, or an owner */
    bool directory;
    string path<4095>;
};

struct wire_reply {
    int error;
    unsigned hyper number;
    wire_grant grants<>;
    unsigned subject; /* an index into `grants` */
    wire_binding bindings<>;
    wire_entry entries<WIRE_LIST_MAX>;
    wire_extent extents<WIRE_MAP_BLOCKS>;
    wire_placement placements<WIRE_MAP_BLOCKS>;
    opaque data<>;
    wire_usage *usage;
    wire_lock *conflict;
    wire_event events<>;
};
