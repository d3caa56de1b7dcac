#include "appliance/crypt/luks.h"

#include <errno.h>
#include <fcntl.h>
#include <libdevmapper.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "appliance/config/unlocked.h"
#include "base/macros.h"
#include "base/memory.h"

#define HEADER_BYTES (16 * MIB)

enum { VOLUME_KEY_BYTES = 64 /* AES-256 in XTS mode */ };

/* The passphrases are random, so stretching them would only slow a start. */
static const struct crypt_pbkdf_type QUICK = {
    .type = CRYPT_KDF_PBKDF2, .hash = "sha256", .iterations = 1000, .flags = CRYPT_PBKDF_NO_BENCHMARK};

/* Most disks have no header, and the callers say what has failed. */
static void ignore(int level, const char *message, void *context)
{
    (void)level;
    (void)message;
    (void)context;
}

void luks_init(void)
{
    crypt_set_log_callback(NULL, ignore, NULL);
    crypt_metadata_locking(NULL, 0);
    /* A mapping is reached by its number, so nothing need wait for udev. */
    setenv("DM_DISABLE_UDEV", "1", 1);
}

/* The question has the kernel load the module. */
bool luks_kernel_is_able(void)
{
    struct dm_task *task = dm_task_create(DM_DEVICE_GET_TARGET_VERSION);
    bool able = task && dm_task_set_name(task, "crypt") && dm_task_run(task);

    if (task)
        dm_task_destroy(task);
    return able;
}

int luks_load(const char *path, struct crypt_device **device)
{
    int error = crypt_init(device, path);

    if (error || (error = crypt_load(*device, CRYPT_LUKS2, NULL)))
        return error;

    const char *subsystem = crypt_get_subsystem(*device);

    return subsystem && strcmp(subsystem, LUKS_SUBSYSTEM) == 0 ? 0 : -EINVAL;
}

static int open_with(struct crypt_device *device, const char *name, const json_t *key)
{
    return crypt_activate_by_passphrase(device, name, CRYPT_ANY_SLOT, json_string_value(key),
                                        json_string_length(key),
                                        CRYPT_ACTIVATE_ALLOW_DISCARDS | CRYPT_ACTIVATE_PRIVATE);
}

int luks_open(struct crypt_device *device, const char *name, const json_t *keys)
{
    int slot = -EPERM;

    /* Or resizing would need the passphrase again. */
    crypt_volume_key_keyring(device, 0);
    for (size_t i = 0; i < json_array_size(keys) && slot == -EPERM; i++)
        slot = open_with(device, name, json_array_get(keys, i));
    return slot;
}

int luks_format(const char *path, const json_t *keys)
{
    struct crypt_params_luks2 parameters = {.pbkdf = &QUICK, .subsystem = LUKS_SUBSYSTEM};
    const json_t *key = json_array_get(keys, 0);
    struct crypt_device *device = NULL;
    int result = crypt_init(&device, path);

    if (!result)
        result = crypt_format(device, CRYPT_LUKS2, "aes", "xts-plain64", NULL, NULL, VOLUME_KEY_BYTES,
                              &parameters);
    if (!result)
        result = crypt_keyslot_add_by_volume_key(device, CRYPT_ANY_SLOT, NULL, 0, json_string_value(key),
                                                 json_string_length(key));
    crypt_free(device);
    return MIN(result, 0);
}

static int with_header(const char *path, const json_t *keys,
                       int (*work)(struct crypt_device *device, const json_t *keys))
{
    struct crypt_device *device = NULL;
    int result = luks_load(path, &device);

    if (!result)
        result = work(device, keys);
    crypt_free(device);
    return MIN(result, 0);
}

static int slot_of_first(struct crypt_device *device, const json_t *keys)
{
    return open_with(device, NULL, json_array_get(keys, 0));
}

int luks_verify(const char *path, const json_t *keys)
{
    return with_header(path, keys, slot_of_first);
}

static int add_first(struct crypt_device *device, const json_t *keys)
{
    const json_t *key = json_array_get(keys, 0);
    int result = crypt_set_pbkdf_type(device, &QUICK);

    if (!result)
        result = slot_of_first(device, keys);
    for (size_t i = 1; i < json_array_size(keys) && result == -EPERM; i++) {
        const json_t *old = json_array_get(keys, i);

        result = crypt_keyslot_add_by_passphrase(device, CRYPT_ANY_SLOT, json_string_value(old),
                                                 json_string_length(old), json_string_value(key),
                                                 json_string_length(key));
    }
    return result;
}

int luks_add_key(const char *path, const json_t *keys)
{
    return with_header(path, keys, add_first);
}

static int destroy_others(struct crypt_device *device, const json_t *keys)
{
    int kept = slot_of_first(device, keys);
    int error = MIN(kept, 0);

    for (int slot = 0; !error && slot < crypt_keyslot_max(CRYPT_LUKS2); slot++)
        if (slot != kept && crypt_keyslot_status(device, slot) != CRYPT_SLOT_INACTIVE)
            error = crypt_keyslot_destroy(device, slot);
    return error;
}

int luks_keep_only(const char *path, const json_t *keys)
{
    return with_header(path, keys, destroy_others);
}

/* Not with crypt_wipe, which refuses a disk that is unlocked. */
int luks_erase(const char *path)
{
    int descriptor = open(path, O_WRONLY | O_DIRECT | O_DSYNC | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;

    void *zeros = memory_aligned(HEADER_BYTES);
    bool erased = pwrite(descriptor, zeros, HEADER_BYTES, 0) == HEADER_BYTES;

    free(zeros);
    close(descriptor);
    return erased ? 0 : -EIO;
}
