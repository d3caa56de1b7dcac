#include "appliance/lab/adapter.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/uio.h>
#include <unistd.h>

#include "appliance/config/text.h"
#include "appliance/lab/disks.h"

/* Each request that is held takes a thread, and those to other disks must not wait for one. */
enum { STEP_MS = 10, THREADS_MAX = 4096 };

static struct {
    const struct lab *lab;
    struct lab_head head;
    int directory; /* the real one, which the mount hides */
} adapter;

static struct path_condition condition_of(const char *path)
{
    return disks_condition(adapter.lab, &adapter.head, path + 1);
}

/* Fails, holds or delays a request, as the path's condition says. One that was held goes on when the path is
 * restored, however late that is. */
static int pass_path_faults(const char *path, bool writes)
{
    for (unsigned waited_ms = 0;; waited_ms += STEP_MS) {
        struct path_condition condition = condition_of(path);
        bool held = condition.state == PATH_HUNG || condition.state == PATH_RECOVERING;

        if (condition.state == PATH_FAILED || (writes && condition.state == PATH_READ_ONLY))
            return -EIO;
        if (!held && waited_ms >= condition.delay_ms)
            return 0;
        usleep(STEP_MS * 1000);
    }
}

static int outcome(ssize_t result)
{
    return result < 0 ? -errno : (int)result;
}

static int adapter_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
    (void)file;
    return outcome(fstatat(adapter.directory, path + 1, status, AT_EMPTY_PATH));
}

static int adapter_readdir(const char *path, void *listing, fuse_fill_dir_t add, off_t offset,
                           struct fuse_file_info *file, enum fuse_readdir_flags flags)
{
    struct dirent **entries;
    int count = scandirat(adapter.directory, ".", &entries, NULL, NULL);

    (void)path, (void)offset, (void)file, (void)flags;
    if (count < 0)
        return -errno;
    for (int i = 0; i < count; i++) {
        add(listing, entries[i]->d_name, NULL, 0, 0);
        free(entries[i]);
    }
    free(entries);
    return 0;
}

/* Linux, too, refuses to open a SCSI disk that is offline, but opens one that hangs. */
static int adapter_open(const char *path, struct fuse_file_info *file)
{
    while (condition_of(path).state == PATH_RECOVERING)
        usleep(STEP_MS * 1000);
    if (condition_of(path).state == PATH_FAILED)
        return -ENXIO;

    int descriptor = openat(adapter.directory, path + 1, (file->flags & O_ACCMODE) | O_CLOEXEC);

    if (descriptor < 0)
        return -errno;
    file->fh = (uint64_t)descriptor;
    file->direct_io = true;
    file->noflush = true; /* or close(2) would wait behind a write that hangs */
    return 0;
}

static int adapter_release(const char *path, struct fuse_file_info *file)
{
    (void)path;
    return outcome(close((int)file->fh));
}

static int adapter_read(const char *path, char *data, size_t size, off_t offset, struct fuse_file_info *file)
{
    int error = pass_path_faults(path, false);

    return error ? error : outcome(pread((int)file->fh, data, size, offset));
}

static int adapter_write(const char *path, const char *data, size_t size, off_t offset,
                         struct fuse_file_info *file)
{
    int error = pass_path_faults(path, true);

    return error ? error
                 : outcome(pwritev2((int)file->fh, &(struct iovec){(void *)data, size}, 1, offset,
                                    file->flags & O_DSYNC ? RWF_DSYNC : 0));
}

static int adapter_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
    int error = pass_path_faults(path, true);

    (void)data_only;
    return error ? error : outcome(fdatasync((int)file->fh));
}

static int adapter_fallocate(const char *path, int mode, off_t offset, off_t size,
                             struct fuse_file_info *file)
{
    int error = pass_path_faults(path, true);

    return error ? error : outcome(fallocate((int)file->fh, mode, offset, size));
}

static void *adapter_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
    connection->max_background = THREADS_MAX;
    config->attr_timeout = 0; /* a disk may grow */
    return NULL;
}

static const struct fuse_operations operations = {
    .init = adapter_init,
    .getattr = adapter_getattr,
    .readdir = adapter_readdir,
    .open = adapter_open,
    .release = adapter_release,
    .read = adapter_read,
    .write = adapter_write,
    .fsync = adapter_fsync,
    .fallocate = adapter_fallocate,
};

static void *serve(void *fuse)
{
    struct fuse_loop_config *config = fuse_loop_cfg_create();

    fuse_loop_cfg_set_max_threads(config, THREADS_MAX);
    fuse_loop_mt(fuse, config);
    fuse_loop_cfg_destroy(config);
    return NULL;
}

bool adapter_start(struct lab *lab, const struct lab_head *head)
{
    static char name[] = "adapter";
    char *words[] = {name, NULL};
    struct fuse_args arguments = FUSE_ARGS_INIT(1, words);
    struct fuse *fuse = fuse_new(&arguments, &operations, sizeof operations, NULL);
    char *place = text_format("%s/disks", lab->directory);
    pthread_t thread;

    adapter.lab = lab;
    adapter.head = *head;
    adapter.directory = open(place, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    bool ok = fuse && adapter.directory >= 0 && fuse_mount(fuse, place) == 0 &&
              pthread_create(&thread, NULL, serve, fuse) == 0;

    fuse_opt_free_args(&arguments);
    free(place);
    return ok || lab_refuse(lab, "--disk-faults needs FUSE, and %s/disks cannot be mounted", lab->directory);
}
