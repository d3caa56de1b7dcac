/* lernas-crypt: LUKS2 for lernas-manager, which must not wait for disks. Keys come only in files. */
#include <errno.h>
#include <stdio.h>
#include <string.h>

#include "appliance/crypt/luks.h"
#include "appliance/crypt/watcher.h"
#include "base/macros.h"

static const char USAGE[] = "usage: lernas-crypt check\n"
                            "       lernas-crypt watch ORDERS\n"
                            "       lernas-crypt format|verify|add-key|keep-only DISK KEYS\n"
                            "       lernas-crypt erase DISK\n";

static const struct verb {
    const char *name;
    int (*run)(const char *path, const json_t *keys);
} verbs[] = {
    {"format", luks_format},
    {"verify", luks_verify},
    {"add-key", luks_add_key},
    {"keep-only", luks_keep_only},
};

static const char *explain(int error)
{
    if (error == -EPERM)
        return "the key does not open it";
    if (error == -EBUSY)
        return "it is mounted, or otherwise in use on this head";
    return error == -EINVAL ? "it is too small, or has no header of lernas's" : strerror(-error);
}

static int conclude(const char *path, int error)
{
    if (error)
        fprintf(stderr, "%s: %s\n", path, explain(error));
    return error != 0;
}

static int check(void)
{
    if (luks_kernel_is_able())
        return 0;
    fputs("this head's kernel lacks dm-crypt, which encryption needs\n", stderr);
    return 1;
}

int main(int count, char **words)
{
    luks_init();
    if (count == 2 && strcmp(words[1], "check") == 0)
        return check();
    if (count == 3 && strcmp(words[1], "watch") == 0)
        return check() || conclude(words[2], watcher_run(words[2]));
    if (count == 3 && strcmp(words[1], "erase") == 0)
        return conclude(words[2], luks_erase(words[2]));
    for (size_t i = 0; count == 4 && i < COUNT_OF(verbs); i++) {
        if (strcmp(words[1], verbs[i].name) != 0)
            continue;

        json_t *keys = json_load_file(words[3], 0, NULL);
        int status = json_string_length(json_array_get(keys, 0))
                         ? conclude(words[2], verbs[i].run(words[2], keys))
                         : conclude(words[3], -ENOKEY);

        json_decref(keys);
        return status;
    }
    fputs(USAGE, stderr);
    return 2;
}
