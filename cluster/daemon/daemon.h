/* lernasd: a head on the real platform. docs/programming/daemon.md is its manual. */
#pragma once

#include <jansson.h>

#include "base/host.h"
#include "head/head.h"
#include "membership/cluster_area.h"

struct settings {
    json_t *document; /* owns the strings below */
    struct head_id head;
    uint16_t port;
    const char *key_file;
    const char *state_directory;
    const char *socket;
    const char *copy_file; /* the configuration that volumes are to carry; NULL without a manager */
    uint64_t copy_generation;
    uint64_t cache_bytes;
    const char **disk_patterns;
    size_t disk_pattern_count;
    struct head_config config;
};

struct daemon {
    const char *config_path;
    struct settings settings;
    struct incarnation self;
    uint64_t cluster; /* its id */
    struct head *head;
    bool replaced; /* another cluster has recovered one of its volumes */
    int cache_descriptor;
    bool done;
};

/* settings.c */
int settings_read(const char *path, struct settings *settings, char reason[REASON_MAX]);
void settings_free(struct settings *settings);

/* identity.c */
int identity_read_key(const char *path, uint8_t key[CLUSTER_KEY_BYTES], char reason[REASON_MAX]);

/* It tells nothing of the key, and is never 0. */
uint64_t identity_of_cluster(const uint8_t key[CLUSTER_KEY_BYTES]);

/* Records, and gives, an incarnation number above all earlier ones. */
int identity_next_life(const char *directory, uint64_t *life, char reason[REASON_MAX]);

/* groups.c: corosync's, once it is up; or one in which this head is alone. */
struct group *group_connect(void);
struct group *group_alone(struct head_id head);

/* sessions.c: serves liblernas. */
int sessions_listen(struct daemon *daemon);
int listen_beside(const char *path, const char *suffix, int type, mode_t mode, struct watch *listener);

/* guests.c */
int guests_listen(struct daemon *daemon);

/* administration.c: the calls from LOCAL_VOLUME_CREATE on. */
void administer(struct daemon *daemon, const wire_local *call, wire_reply *reply);

/* disks.c: what writes to disks that no volume has yet. */
int disks_create_volume(const struct daemon *daemon, const wire_volume_plan *plan, uint64_t *id,
                        char reason[REASON_MAX]);
/* Does this head's part of an admin request that adds a disk or gives one up. True if that has answered
 * it. */
bool disks_take_request(const struct daemon *daemon, struct client *client, const wire_local *call,
                        wire_reply *reply);

/* ownership.c. `area_drive` is NULL for a disk that is not to be used now. */
struct drive *area_drive(const struct volume *volume, unsigned disk);
int area_read(struct drive *drive, uint64_t volume, struct cluster_area *area);
int area_write(struct drive *drive, size_t place, union area_block *block);
/* AREA1 and AREA2, for `head_setup`. */
int ownership_claim(void *daemon, const struct volume *volume, char reason[REASON_MAX]);
void ownership_run(void *daemon);
/* Whether the disk carries the configuration of another cluster, and that one's name. */
bool ownership_elsewhere(struct drive *drive, uint64_t volume, const struct daemon *daemon,
                         char name[CLUSTER_NAME_BYTES]);

/* config_copy.c */
void config_copy_configure(struct daemon *daemon);
/* The newest generation that this daemon has put on the volume, or 0. */
uint64_t config_copy_carried(uint64_t volume);

/* status.c. Free the result. */
char *status_render(const struct daemon *daemon);
