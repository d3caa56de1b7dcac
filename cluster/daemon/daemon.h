/* lernasd: a head on the real platform. docs/daemon.md is its manual. */
#pragma once

#include <jansson.h>

#include "base/host.h"
#include "head/head.h"

struct settings {
    json_t *document; /* owns the strings below */
    struct head_id head;
    uint16_t port;
    const char *key_file;
    const char *state_directory;
    const char *socket;
    uint64_t cache_bytes;
    const char **disk_patterns;
    size_t disk_pattern_count;
    struct head_config config;
};

struct daemon {
    const char *config_path;
    struct settings settings;
    struct incarnation self;
    struct head *head;
    int cache_descriptor;
    bool done;
};

/* settings.c */
int settings_read(const char *path, struct settings *settings, char reason[REASON_MAX]);
void settings_free(struct settings *settings);

/* identity.c */
int identity_read_key(const char *path, uint8_t key[CLUSTER_KEY_BYTES], char reason[REASON_MAX]);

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
/* Does this head's part of an order that adds a disk or gives one up. True if that has answered it. */
bool disks_take_order(const struct daemon *daemon, struct client *client, const wire_local *call,
                      wire_reply *reply);

/* status.c. Free the result. */
char *status_render(const struct daemon *daemon);
