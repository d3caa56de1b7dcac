/* The workload, and the model that judges it.
 *
 * Each actor makes one call at a time, each through a head of its choice, and so knows what it must be told.
 * It has names and files of its own, but they lie in directories, and its pieces in a file, that all the
 * actors share; and all race for the same new names, append to one log, and overwrite one file whole.
 */
#pragma once

#include "world.h"

enum {
    ACTORS = 4,
    DIRECTORIES = 3, /* the first is shared */
    NAMES = 3,       /* of each actor in each directory */
    PLACES = DIRECTORIES * NAMES,
    CONTENTS_MAX = 40000,
    VERSIONS_MAX = 6,
    PIECE_BYTES = 1000,
};

struct version {
    size_t size;
    uint8_t bytes[CONTENTS_MAX]; /* zeros beyond the size */
};

/* The last version is what the file holds. If unstable writes may have been lost, or a call's outcome is
 * unknown, each byte may be from any version. */
struct contents {
    wire_handle file;
    bool in_pieces; /* the actor has only every ACTORS'th piece of it, and does not know its size */
    struct version versions[VERSIONS_MAX];
    unsigned version_count;
    bool unknown;
    uint64_t unstable_since[MACHINES_MAX + 1]; /* for each head; 0: it has nothing unstable */
};

struct object {
    wire_handle handle;
    uint32_t mode;
    uint64_t change; /* the highest seen, while nothing could be lost */
    struct contents *contents;
};

struct actor {
    unsigned number;
    unsigned steps_left;
    wire_handle directories[DIRECTORIES];
    struct object *places[PLACES];
    struct contents pieces;
    uint32_t appends_begun;
    struct ranges appends_done;
    struct machine *machine; /* of the call in progress */
    uint64_t life;
};

/* Until when each head may lose what is unstable; until when it may serve stale reads. The faults set these.
 */
extern uint64_t troubled_until[MACHINES_MAX + 1];
extern uint64_t stale_until[MACHINES_MAX + 1];

/* ---- actors.c ---- */

void actors_prepare(wire_handle root);
void actors_start(unsigned steps);
bool actors_busy(void);

/* Lets each actor make at most so many more steps. */
void actors_hurry(unsigned steps);

/* Reads everything back, and checks the filesystem. */
void actors_verify(void);

struct machine *actor_choose_head(struct actor *actor);

/* Whether the call was cut short. If so, it first waits until the lost head's calls can have no more effect.
 */
bool actor_lost(struct actor *actor, int result);

/* ---- model_data.c ---- */

struct contents *contents_new(wire_handle file);
bool contents_certain(const struct contents *contents);
void contents_step(struct actor *actor, struct contents *contents);

/* Makes all of it stable, checks it, and takes what it finds as the truth. */
void contents_settle(struct actor *actor, struct contents *contents);

/* ---- model_names.c ---- */

void names_step(struct actor *actor);
void names_verify(struct actor *actor);

/* ---- model_races.c ---- */

void races_prepare(wire_handle directory);
void races_step(struct actor *actor);
void races_verify(struct actor *actors);

/* ---- model_services.c ---- */

/* In some histories it turns them on, and in the others the steps do nothing. */
void services_prepare(wire_handle root);
void services_step(struct actor *actor);
void services_verify(struct actor *actors);

/* ---- model_quotas.c ---- */

/* Likewise. */
void quotas_prepare(wire_handle root);
void quotas_step(struct actor *actor);
void quotas_verify(struct actor *actor);

/* ---- model_logs.c ---- */

void logs_prepare(wire_handle root);
void logs_step(struct actor *actor);
void logs_verify(struct actor *actors);

/* ---- faults.c ---- */

/* A head that halts is started again, as its manager would. */
void faults_supervise(void);

/* One fault after another, some overlapping, while the actors are busy. Everything is healed when it returns.
 */
void faults_run(void);
/* While those run and no head has one, gives this head a fault amid its next writes. */
void faults_invite(struct machine *machine);
void faults_cut_power(void);
void faults_await_health(void);

/* Lets a head halt for so long, and a while longer. */
void faults_excuse(const struct machine *machine, uint64_t duration_ns);

/* ---- disk_faults.c ---- */

/* A volume that survives any one of them. */
void disk_faults_plan(void);
/* One fault or reshaping after another, each once the volume is whole again, while the actors are busy. */
void disk_faults_run(void *unused);
