#include "daemon/identity.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <sodium.h>
#include <stdio.h>
#include <sys/file.h>
#include <unistd.h>

#include "base/loop.h"
#include "base/macros.h"

enum { KEY_FILE_MAX = 4096 };

int identity_read_key(const char *path, uint8_t key[CLUSTER_KEY_BYTES], char reason[REASON_MAX])
{
    uint8_t secret[KEY_FILE_MAX + 1];
    int descriptor = open(path, O_RDONLY | O_CLOEXEC);
    ssize_t size = descriptor < 0 ? -1 : read(descriptor, secret, sizeof secret);
    bool good = size >= CLUSTER_KEY_BYTES && size <= KEY_FILE_MAX;

    if (good)
        crypto_generichash(key, CLUSTER_KEY_BYTES, secret, (size_t)size, NULL, 0);
    else
        snprintf(reason, REASON_MAX, "key file %s: %s", path,
                 size < 0 ? strerror(errno) : "it must have 32 to 4096 bytes");
    sodium_memzero(secret, sizeof secret);
    if (descriptor >= 0)
        close(descriptor);
    return good ? 0 : -EINVAL;
}

uint64_t identity_of_cluster(const uint8_t key[CLUSTER_KEY_BYTES])
{
    static const uint8_t purpose[] = "cluster id";
    uint64_t hash[2];

    crypto_generichash((uint8_t *)hash, sizeof hash, purpose, sizeof purpose, key, CLUSTER_KEY_BYTES);
    return hash[0] | 1;
}

/* The number is above both the file's and the clock's, so it grows even if the file was lost or the clock set
 * back. The descriptor stays open: its lock keeps a second daemon out. */
int identity_next_life(const char *directory, uint64_t *life, char reason[REASON_MAX])
{
    char path[PATH_MAX];

    snprintf(path, sizeof path, "%s/incarnation", directory);
    int descriptor = open(path, O_RDWR | O_CREAT | O_DSYNC | O_CLOEXEC, 0600);

    if (descriptor >= 0 && flock(descriptor, LOCK_EX | LOCK_NB) == 0) {
        if (pread(descriptor, life, sizeof *life, 0) != sizeof *life)
            *life = 0;
        *life = MAX(*life + 1, clock_wall());
        if (pwrite(descriptor, life, sizeof *life, 0) == sizeof *life)
            return 0;
    }
    snprintf(reason, REASON_MAX, "state directory %s: %s", directory,
             errno == EWOULDBLOCK ? "another lernasd is using it" : strerror(errno));
    if (descriptor >= 0)
        close(descriptor);
    return -EIO;
}
