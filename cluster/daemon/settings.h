/* The configuration file. */
#pragma once

#include <jansson.h>

#include "head/head.h"

struct settings {
    json_t *document; /* owns the strings below */
    struct head_id head;
    uint16_t port;
    uint16_t peer_cache_port;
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

int settings_read(const char *path, struct settings *settings, char reason[REASON_MAX]);
void settings_free(struct settings *settings);
