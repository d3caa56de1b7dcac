#include "daemon/settings.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>

#include "base/memory.h"
#include "daemon/admissions.h"

#define CACHE_BYTES_MIN (64 * MIB)

enum {
    DEFAULT_PORT = 7420,
    DEFAULT_PEER_CACHE_PORT = 7422,
    DEFAULT_DISK_TIMEOUT_SECONDS = 600,
    FILESYSTEM_ID_DIGITS = 16
};

static int refuse(char reason[REASON_MAX], const char *where, const char *what)
{
    snprintf(reason, REASON_MAX, "%s: %s", where, what);
    return -EINVAL;
}

static bool copy_text(char *target, size_t size, const char *text)
{
    return *text && (size_t)snprintf(target, size, "%s", text) < size;
}

static int read_peer(json_t *object, struct head_config *config, char reason[REASON_MAX])
{
    json_error_t error;
    json_int_t id;
    const char *name;
    const char *address;

    if (json_unpack_ex(object, &error, 0, "{s:I, s:s, s:s}", "id", &id, "name", &name, "address", &address))
        return refuse(reason, "heads", error.text);
    if (id < 1 || id > HEAD_MAX || *config->peers[id].name)
        return refuse(reason, "heads", "each needs an id of its own, from 1 to 32");
    struct peer_config *peer = &config->peers[id];

    if (!copy_text(peer->name, sizeof peer->name, name) ||
        !copy_text(peer->address, sizeof peer->address, address))
        return refuse(reason, "heads", "a name or an address has 1 to 63 bytes");
    return 0;
}

static int read_filesystem(json_t *object, struct settings *settings, char reason[REASON_MAX])
{
    struct head_config *config = &settings->config;
    json_t *preferred = NULL;
    json_error_t error;
    const char *name;
    const char *id;

    if (json_unpack_ex(object, &error, 0, "{s:s, s:s, s?o}", "name", &name, "id", &id, "preferred_heads",
                       &preferred))
        return refuse(reason, "filesystems", error.text);
    if (config->filesystem_count == FILESYSTEM_MAX)
        return refuse(reason, "filesystems", "there may be at most 64");
    struct filesystem_config *filesystem = &config->filesystems[config->filesystem_count++];

    if (strlen(id) != FILESYSTEM_ID_DIGITS || strspn(id, "0123456789abcdefABCDEF") != FILESYSTEM_ID_DIGITS ||
        !copy_text(filesystem->name, sizeof filesystem->name, name))
        return refuse(reason, "filesystems", "a name has 1 to 63 bytes, and an id 16 hexadecimal digits");
    filesystem->id = strtoull(id, NULL, 16);
    while (filesystem->rank < json_array_size(preferred) &&
           json_integer_value(json_array_get(preferred, filesystem->rank)) != settings->head.number)
        filesystem->rank++;
    return 0;
}

static int read_lists(struct settings *settings, json_t *heads, json_t *patterns, json_t *filesystems,
                      char reason[REASON_MAX])
{
    int error = 0;

    for (size_t i = 0; i < json_array_size(heads) && !error; i++)
        error = read_peer(json_array_get(heads, i), &settings->config, reason);
    for (size_t i = 0; i < json_array_size(filesystems) && !error; i++)
        error = read_filesystem(json_array_get(filesystems, i), settings, reason);
    for (size_t i = 0; i < json_array_size(patterns) && !error; i++) {
        const char *pattern = json_string_value(json_array_get(patterns, i));

        APPEND(settings->disk_patterns, settings->disk_pattern_count) = pattern;
        error = pattern ? 0 : refuse(reason, "disk_patterns", "each is a string");
    }
    return error;
}

static int read_copy_setting(struct settings *settings, char reason[REASON_MAX])
{
    json_int_t generation = 0;
    json_error_t error;

    if (json_unpack_ex(settings->document, &error, 0, "{s?{s:s, s:I}}", "config_copy", "file",
                       &settings->copy_file, "generation", &generation))
        return refuse(reason, "config_copy", error.text);
    settings->copy_generation = (uint64_t)generation;
    return 0;
}

static int read_peer_cache(struct settings *settings, char reason[REASON_MAX])
{
    struct head_config *config = &settings->config;
    json_int_t port = DEFAULT_PEER_CACHE_PORT;
    const char *network = "";
    json_error_t error;

    if (json_unpack_ex(settings->document, &error, 0, "{s?s, s?I}", "peer_cache_network", &network,
                       "peer_cache_port", &port))
        return refuse(reason, "peer_cache_network or peer_cache_port", error.text);
    if (port < 1 || port > UINT16_MAX)
        return refuse(reason, "peer_cache_port", "it is from 1 to 65535");
    if (*network && (!strchr(network, '/') ||
                     !copy_text(config->peer_cache_network, sizeof config->peer_cache_network, network)))
        return refuse(reason, "peer_cache_network", "it is empty, or an IPv4 network such as 192.0.2.0/24");
    settings->peer_cache_port = (uint16_t)port;
    return 0;
}

static int read_document(struct settings *settings, char reason[REASON_MAX])
{
    json_int_t head;
    json_int_t port = DEFAULT_PORT;
    json_int_t cache_bytes = GIB;
    json_int_t disk_timeout = DEFAULT_DISK_TIMEOUT_SECONDS;
    json_t *heads;
    json_t *patterns = NULL;
    json_t *filesystems = NULL;
    json_error_t error;
    int drained = 0;
    int trace = 0;

    if (json_unpack_ex(settings->document, &error, 0,
                       "{s:I, s:o, s?I, s:s, s:s, s:s, s?I, s?o, s?b, s?b, s?o, s?I}", "head", &head, "heads",
                       &heads, "port", &port, "key_file", &settings->key_file, "state_directory",
                       &settings->state_directory, "socket", &settings->socket, "cache_bytes", &cache_bytes,
                       "disk_patterns", &patterns, "drained", &drained, "trace", &trace, "filesystems",
                       &filesystems, "disk_timeout_seconds", &disk_timeout))
        return refuse(reason, "configuration", error.text);
    if (port < 1 || port > UINT16_MAX)
        return refuse(reason, "port", "it is from 1 to 65535");
    if (cache_bytes < (json_int_t)CACHE_BYTES_MIN)
        return refuse(reason, "cache_bytes", "it is at least 64 MiB");
    if (disk_timeout < 1 || disk_timeout > INT32_MAX)
        return refuse(reason, "disk_timeout_seconds", "it is from 1 to 2147483647");
    settings->config.disk_timeout_ns = (uint64_t)disk_timeout * SECOND;
    settings->head.number = (uint32_t)head;
    settings->port = (uint16_t)port;
    settings->cache_bytes = (uint64_t)cache_bytes;
    settings->config.drained = drained;
    settings->config.trace = trace;
    if (read_lists(settings, heads, patterns, filesystems, reason) || read_copy_setting(settings, reason) ||
        read_peer_cache(settings, reason) || admissions_read(settings->document, &settings->config, reason))
        return -EINVAL;
    if (head < 1 || head > HEAD_MAX || !*settings->config.peers[head].name)
        return refuse(reason, "head", "it is not among the heads");
    return 0;
}

int settings_read(const char *path, struct settings *settings, char reason[REASON_MAX])
{
    json_error_t error;

    *settings = (struct settings){.document = json_load_file(path, JSON_REJECT_DUPLICATES, &error)};
    if (!settings->document) {
        snprintf(reason, REASON_MAX, "%s, line %d: %s", path, MAX(error.line, 0), error.text);
        return -EINVAL;
    }
    int result = read_document(settings, reason);

    if (result)
        settings_free(settings);
    return result;
}

void settings_free(struct settings *settings)
{
    json_decref(settings->document);
    free(settings->disk_patterns);
    free(settings->config.admissions);
}
