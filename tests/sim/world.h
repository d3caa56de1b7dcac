/* The simulator: real heads in one process, on a clock, a network, disks and a process group that a seed
 * drives.
 *
 * Tests run as fibers of the observer, a machine that never fails. A world is used once, in a process of its
 * own: a crash abandons a head's memory as it stands.
 */
#pragma once

#include <jansson.h>

#include "base/table.h"
#include "head/head.h"
#include "volume/labels.h"

enum { MACHINES_MAX = HEAD_MAX, DISKS_MAX = MEMBERS_MAX + 1, OBSERVER = 0 };

enum machine_state { MACHINE_OFF, MACHINE_RUNNING, MACHINE_PAUSED };

struct machine {
    struct platform platform;
    unsigned number;
    enum machine_state state;
    bool powered;  /* it votes, even while its daemon is down */
    uint64_t life; /* of the latest start */
    struct loop *loop;
    uint64_t wake_at;
    uint64_t clock_lag;
    uint64_t paused_at;
    struct list deferred; /* events that came during a pause */
    unsigned halts;

    struct head *head; /* NULL until it has started */
    struct client *client;
    struct client *smb_client;
    struct shared_cache shm;
    struct staging *idle_lanes[32];
    unsigned idle_lane_count;

    link_acceptor *accept;
    void *accept_context;
    unsigned writes_in_flight;
    uint64_t bytes_read; /* this and the next: of slabs, in all its lives */
    uint64_t bytes_written;
    bool disks_hung;          /* no I/O ends meanwhile */
    unsigned disks_lost;      /* a bit for each on which every I/O fails */
    unsigned disks_read_only; /* and one for each on which writes do */
    struct ledger_store ledger_store;
    struct bytes ledger;
};

enum disk_fault {
    DISK_WELL,
    DISK_FAILING,
    DISK_HUNG,
    DISK_HOLDING_WRITES,
    DISK_SLOW,
    DISK_LOSING_WRITES,
    DISK_MISDIRECTING
};

struct world_disk {
    uint64_t bytes; /* 0: it is not there */
    enum disk_fault fault;
    bool thick;
    uint64_t bytes_read;
    uint64_t bytes_written;
};

struct world {
    uint64_t now;
    unsigned machine_count;
    struct machine machines[MACHINES_MAX + 1];
    struct geometry geometry;
    uint64_t disk_bytes;
    unsigned disk_count; /* at the start */
    struct volume_layout layout;
    struct world_disk disks[DISKS_MAX];
    bool disks_may_fail;      /* so a write's memory may be freed while it is in flight */
    uint64_t failing_io;      /* if not 0, it counts I/Os down, and the last fails */
    uint64_t disk_timeout_ns; /* 0: ten minutes */
    uint64_t cache_bytes;     /* 0: tiny */
    uint64_t node_bytes;      /* that a server or a shadow may cache; 0: as the arbiter says */
    uint64_t totals_bytes;    /* for directory totals; 0: plenty */
    bool eager;
    bool format_1; /* the volume is made as the first release did */
    uint64_t filesystem;
    bool blocked[MACHINES_MAX + 1][MACHINES_MAX + 1]; /* TCP, from and to */
    unsigned side[MACHINES_MAX + 1];                  /* of a partition that the group sees too */
    bool fingerprinted;
    bool verbose;
    uint64_t date_set_forward;
    uint64_t messages;   /* between heads and their servers */
    unsigned unreadable; /* a bit for each disk on which reads fail, but for those of labels and seals */
    /* Called, if set, as a write is handed to a disk; and as a head ends of its own accord. */
    void (*on_write)(struct machine *machine);
    void (*on_late_write)(struct machine *dead, const void *block);
    void (*on_halt)(struct machine *machine);
};

extern struct world world;

#define machines_for_each(item) \
    for (struct machine *item = &world.machines[1]; item <= &world.machines[world.machine_count]; item++)

/* ---- world.c ---- */

/* Runs `story` in a new process and a new world, until it returns. True unless it failed. */
bool world_run(uint64_t seed, void (*story)(void *), void *argument);

/* Splits the process. Returns true in the copy; the original waits for that, and fails if it does. */
bool world_branch(void);
/* In a copy of the process: from here on, its chance is its own. */
void world_part_ways(void);
void world_fail(const char *format, ...) __attribute__((noreturn, format(printf, 1, 2)));

#define EXPECT(condition, ...)       \
    do {                             \
        if (!(condition))            \
            world_fail(__VA_ARGS__); \
    } while (0)

/* Adds what happens now to the history's fingerprint: a message, a write to a disk, or an actor's result. */
void world_record(uint64_t place, const void *data, size_t size);

uint64_t world_seed(void);
/* From `low` to `high`, both included. */
uint64_t pick(uint64_t low, uint64_t high);

static inline bool one_in(uint64_t odds)
{
    return pick(1, odds) == 1;
}

/* With a machine, it runs there: after a pause, and not at all if that life has ended. */
void schedule(uint64_t delay_ns, struct machine *machine, void (*run)(void *), void *argument);

/* NULL while the world itself acts. */
struct machine *machine_running(void);

/* Gives a machine a new life, in which `boot` runs as a fiber. */
void machine_boot(struct machine *machine, void (*boot)(void *machine));
void machine_crash(struct machine *machine, bool power_off);
void machine_pause(struct machine *machine);
void machine_resume(struct machine *machine, bool clock_stopped);

/* From the observer: runs `work` as a fiber there, and waits. False if that life ended first. */
bool machine_run(struct machine *machine, void (*work)(void *), void *argument);

/* ---- disks.c ---- */

void disks_attach(struct machine *machine);

/* Garbles every block, of those disks in the mask, for which `chosen` is true. Returns how many. */
unsigned disks_garble(unsigned mask, bool (*chosen)(const void *block, void *context), void *context);

/* Garbles those bytes of one disk, or makes them unreadable. */
void disks_damage(unsigned index, struct range bytes, bool unreadable);

uint64_t disks_bytes_stored(void);
/* Makes reads of the chosen blocks fail, until they are written. */
unsigned disks_spoil(unsigned mask, bool (*chosen)(const void *block, void *context), void *context);
/* The same for one place on each of the first disks; and whether it is still so on any. */
void disks_spoil_at(uint64_t offset);
bool disks_spoilt_at(uint64_t offset);

/* ---- archive.c ---- */

struct world_archive {
    bool absent;
    bool garbling;
    uint64_t delay_ns;
    unsigned objects;
    unsigned gets;
};

extern struct world_archive world_archive;
void archive_attach(struct machine *machine);

/* ---- network.c ---- */

void network_attach(struct machine *machine);
void network_reset_links(const struct machine *machine);

/* ---- group.c ---- */

struct group *group_of(struct machine *machine);

/* Membership will notice what has changed, after a while. */
void group_disturb(void);

/* ---- cluster.c ---- */

/* Says what volume is to be made. Without it, the seed does. */
void cluster_plan(unsigned disk_count, unsigned copies, uint32_t chunk_blocks, uint64_t disk_bytes);
/* The same with parity. */
void cluster_plan_parity(unsigned disk_count, unsigned data, unsigned parity, uint32_t chunk_blocks,
                         uint64_t disk_bytes);
/* Attaches and labels one more disk, and gives the id for the admin request that adds it. */
uint64_t cluster_label_disk(unsigned index, uint64_t bytes);
void cluster_format(void);
struct volume *cluster_open_volume(struct head_id head);
void cluster_start(struct machine *machine);
void cluster_stop(struct machine *machine);
bool cluster_serving(const struct machine *machine);

/* Waits until the machine serves in a life after `life`. */
void cluster_await(const struct machine *machine, uint64_t life);

/* What a client of a head calls. They return HEAD_LOST if it died first, and the outcome is unknown. */
enum { HEAD_LOST = -100000 };

/* `reply` may be NULL. It is never freed, and neither is anything else that a story allocates. */
int ask(struct machine *machine, wire_local call, wire_reply *reply);
int ask_as_smb(struct machine *machine, wire_local call, const void *data, wire_reply *reply);
/* An admin request of docs/programming/requests.md, with ' for ". `answer` may be NULL; after a failure it is
 * the reason, as a string. */
int ask_admin(struct machine *machine, json_t **answer, const char *format, ...)
    __attribute__((format(printf, 3, 4)));
int ask_server(struct machine *machine, wire_handle file, wire_arguments arguments, wire_reply *reply);
int ask_access(struct machine *machine, wire_local_kind kind, wire_access access);
int ask_write(struct machine *machine, wire_access access, const void *data);

/* These try the shared cache first, as liblernas does. */
int ask_read(struct machine *machine, wire_access access, void *data);
int ask_getattr(struct machine *machine, wire_handle file, wire_attributes *attributes);
int ask_lookup(struct machine *machine, wire_handle directory, const char *name, wire_attributes *found);
int ask_list(struct machine *machine, wire_handle directory, wire_listing listing, wire_reply *reply);

/* Of LOCAL_FETCH, LOCAL_APPEND or LOCAL_TRANSACT. */
int ask_update(struct machine *machine, wire_local_kind kind, wire_piece *pieces, unsigned count,
               wire_reply *reply);
int ask_create(struct machine *machine, wire_handle directory, const char *name, uint32_t mode,
               wire_handle *created);
int ask_remove(struct machine *machine, wire_handle directory, const char *name, uint32_t flags);

/* Returns the number of faults. */
int ask_check(struct machine *machine, const char **report);

/* Formats, starts every machine, and makes a share. Returns its root. */
wire_handle cluster_up(unsigned machine_count);
