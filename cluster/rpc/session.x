/* The messages between a head and a metadata server. */

%#include "rpc/filesystem.h"
%#define wire_upward_u as
%#define wire_downward_u as
%#define wire_work_u as

/* A call that takes effect once keeps one of these slots until it is answered. */
const WIRE_SLOTS = 64;

struct wire_holding {
    wire_handle file;
    unsigned bits;
    wire_range read<>;
    wire_range write<>;
};

struct wire_held_lock {
    wire_handle file;
    wire_lock lock;
};

/* Opens each connection, and replaces whatever the server believed about the head. */
struct wire_hello {
    unsigned hyper filesystem;
    unsigned head;
    unsigned hyper life;
    unsigned hyper serial; /* counts this incarnation's hellos */
    bool resumed; /* this incarnation has been welcomed before */
    wire_holding holdings<>;
    unsigned chunks<>; /* its grants, and the maintenance locks under which it copies */
    wire_held_lock locks<>;
    unsigned hyper watched_shares<>;
    wire_quota_reservation quota_reservations<>;
};

struct wire_request {
    unsigned hyper id; /* 0: no reply is wanted */
    unsigned slot;
    unsigned hyper trace; /* this and the next: the caller's request context */
    bool foreign;
    wire_call call;
};

/* The head has forgotten a file. Void if a grant with a later serial is on its way. */
struct wire_release {
    wire_handle file;
    unsigned hyper grant_serial;
};

struct wire_renewal {
    unsigned hyper asked_at;   /* by the head's clock */
    unsigned hyper latency_ns; /* of its recent renewals */
    bool busy;                 /* its clients have used the disks since the last */
};

/* Tasks: work that a server gives to a head. From level 2 on. */

enum wire_work_kind {
    WORK_COPY = 0,    /* a chunk, under a maintenance lock that the head owns */
    WORK_EXAMINE = 1, /* every copy of some extents */
    WORK_WARM = 2,    /* for the shadow: nodes to cache */
    WORK_CHECK = 3,   /* this and the next: on a view of a pinned root */
    WORK_READ = 4,    /* an administrative request that reads much */
    WORK_RECODE = 5   /* a parity group, under maintenance locks that the head owns */
};

struct wire_copying {
    unsigned lock;
    wire_placement from;
    wire_placement to;
    unsigned fresh;
    unsigned fill;
    bool tolerant;
    opaque blocks<>;
    opaque intact<>;
};

enum wire_recoding_kind {
    RECODE_FORM = 0,    /* mirrored chunks become a group */
    RECODE_MOVE = 1,    /* some of its slabs are replaced */
    RECODE_SCRUB = 2,   /* all are read, and bad stripe units rewritten */
    RECODE_DISSOLVE = 3 /* its chunks of data are mirrored again */
};

struct wire_member {
    unsigned lock;
    wire_placement from; /* either may have no copies */
    wire_placement to;
    unsigned fresh;
    opaque used<>;          /* for RECODE_FORM: its blocks in use */
    unsigned checksums[32]; /* of its stripe units; for RECODE_FORM, their digests */
};

struct wire_recoding {
    wire_recoding_kind kind;
    unsigned data_count;
    bool tolerant;
    wire_member members<19>;
};

struct wire_sample {
    wire_placement placement;
    unsigned block;
    unsigned hyper checksums<WIRE_EXTENT_BLOCKS>;
};

struct wire_samples {
    wire_sample items<>;
};

struct wire_node {
    wire_placement placement;
    unsigned block;
    unsigned hyper checksum;
    unsigned hyper commit;
};

struct wire_nodes {
    wire_node items<>;
    unsigned hyper server_bytes; /* what the server has cached */
};

struct wire_reading {
    opaque root<>;
    string request<>;
};

union wire_work switch (wire_work_kind kind) {
case WORK_COPY:
    wire_copying copying;
case WORK_RECODE:
    wire_recoding recoding;
case WORK_EXAMINE:
    wire_samples samples;
case WORK_WARM:
    wire_nodes nodes;
case WORK_CHECK:
case WORK_READ:
    wire_reading reading;
};

struct wire_task {
    unsigned hyper id;
    unsigned hyper disk_table; /* the generation that the head must know first */
    wire_work work;
};

/* What these mean is for the kind of work to say. */
struct wire_outcome {
    int error;
    unsigned hyper numbers<>;
    string text<>;
};

struct wire_task_report {
    unsigned hyper id;
    wire_outcome *outcome; /* absent: it is not done, and waits for a verdict */
    unsigned hyper bytes;  /* done since the last report */
};

struct wire_task_verdict {
    unsigned hyper id;
    bool goes_on;
};

enum wire_upward_kind {
    UP_HELLO = 0,
    UP_REQUEST = 1,
    UP_RETURN = 2,
    UP_RELEASE = 3,
    UP_RENEW = 4,
    UP_GOODBYE = 5,
    UP_DEFER = 6, /* in place of a return: a lease is being broken, and the head keeps its tokens meanwhile */
    UP_UNWATCH = 7,
    UP_SPENT = 8, /* so much of a quota reservation has been committed, or is given back */
    UP_TASK = 9   /* only on the connection that brought the task */
};

union wire_upward switch (wire_upward_kind kind) {
case UP_HELLO:
    wire_hello hello;
case UP_REQUEST:
    wire_request request;
case UP_RETURN:
case UP_DEFER:
    unsigned hyper recall;
case UP_UNWATCH:
    unsigned hyper share;
case UP_SPENT:
    wire_quota_reservation quota;
case UP_RELEASE:
    wire_release release;
case UP_RENEW:
    wire_renewal renewal;
case UP_TASK:
    wire_task_report report;
case UP_GOODBYE:
    void;
};

struct wire_answer {
    unsigned hyper id;
    unsigned hyper disk_table; /* the generation that the head must know first */
    wire_reply reply;
};

enum wire_recall_kind {
    RECALL_TOKENS = 0,
    RECALL_SPACE = 1, /* the chunks that the head can spare */
    RECALL_QUOTA = 2, /* the quota reservations of the shares in `range` */
    RECALL_BARRIER = 3, /* snapshot barrier: the right to acknowledge unstable writes there,
                         * until DOWN_BARRIER_END or the next welcome */
    RECALL_LOG = 4      /* the stable entries of its log. Only for a head that has one open */
};

const WARNING_DOOMED = 4;  /* the last name is about to go: release the file as soon as it is not open */
const WARNING_UNNAMED = 8; /* a name is about to go */
const WARNING_VOID = 16;   /* whatever the head knows of the file is about to be untrue */

struct wire_recall {
    unsigned hyper id;
    wire_recall_kind kind;
    unsigned hyper trace;
    bool foreign;
    wire_handle file;
    unsigned bits;
    wire_data_mode mode; /* what the rival wants: a reader lets the head go on reading */
    wire_range range;
    unsigned warnings;
};

/* A change in a watched share, by a client that is not an SMB server. */
struct wire_notice {
    wire_event event;            /* its file is the share's root */
    unsigned hyper ancestors<>; /* the directory of each name in the path, the last one's first */
};

struct wire_lease_grant {
    unsigned hyper asked_at;
    unsigned slow_heads; /* a bit for each */
};

enum wire_downward_kind {
    DOWN_WELCOME = 0,
    DOWN_ANSWER = 1,
    DOWN_RECALL = 2,
    DOWN_LEASE = 3,
    DOWN_NOTICE = 4,
    DOWN_LOCK_BROKEN = 5,
    DOWN_VACATE = 6, /* give this chunk back soon */
    DOWN_BARRIER_END = 7,
    DOWN_TASK = 8,
    DOWN_TASK_VERDICT = 9,
    DOWN_DELEGATION = 10 /* have this one returned */
};

union wire_downward switch (wire_downward_kind kind) {
case DOWN_WELCOME:
    int error; /* -ESTALE: this incarnation was declared dead */
case DOWN_ANSWER:
    wire_answer answer;
case DOWN_RECALL:
    wire_recall recall;
case DOWN_NOTICE:
    wire_notice notice;
case DOWN_LOCK_BROKEN:
    wire_held_lock broken;
case DOWN_DELEGATION:
    wire_held_lock delegation;
case DOWN_LEASE:
    wire_lease_grant lease;
case DOWN_VACATE:
    unsigned chunk;
case DOWN_TASK:
    wire_task task;
case DOWN_TASK_VERDICT:
    wire_task_verdict verdict;
case DOWN_BARRIER_END:
    void;
};
