/* A disk's LUKS2 header. It names neither its volume nor its cluster. `keys` is a list of passphrases.
 *
 * Heads read a header while another writes it, and no lock spans machines. So only these calls write, one
 * head at a time (admin/volumes/volume_keys.h), and reading never repairs.
 */
#pragma once

#include <libcryptsetup.h>

#include "appliance/config/rows.h"

void luks_init(void);
bool luks_kernel_is_able(void);

/* -EINVAL unless it has a header of lernas's. Free `*device` with crypt_free in any case. */
int luks_load(const char *path, struct crypt_device **device);
/* Makes the mapping, or with no `name` only tries the keys. Returns a key slot; -EPERM if none opens. */
int luks_open(struct crypt_device *device, const char *name, const json_t *keys);

/* Each is about the first of the keys. */
int luks_format(const char *path, const json_t *keys);
int luks_verify(const char *path, const json_t *keys);
/* By any of the others. */
int luks_add_key(const char *path, const json_t *keys);
int luks_keep_only(const char *path, const json_t *keys);

/* Overwrites the header, and so makes all that is on the disk unreadable. */
int luks_erase(const char *path);
