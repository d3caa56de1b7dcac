#include "remote.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/time.h>

#include <libsmbclient.h>
#include <nfsc/libnfs.h>

enum { TIMEOUT_MS = 120000 };

struct remote_file {
    struct nfsfh *nfs;
    int smb;
};

static struct nfs_context *nfs; /* NULL over SMB */
static const char *smb_url, *smb_user, *smb_password;

static void require(bool succeeded, const char *what)
{
    if (!succeeded)
        errx(1, "%s: %s", what, nfs ? nfs_get_error(nfs) : strerror(errno));
}

static const char *url_of(const char *path)
{
    static char url[PATH_MAX];
    snprintf(url, sizeof url, "%s%s", smb_url, path);
    return url;
}

static void give_credentials(const char *server, const char *share, char *group, int group_size, char *user,
                             int user_size, char *password, int password_size)
{
    snprintf(user, user_size, "%s", smb_user);
    snprintf(password, password_size, "%s", smb_password);
}

void remote_connect(const char *url, const char *user, const char *password)
{
    if (strncmp(url, "nfs:", 4) == 0) {
        nfs = nfs_init_context();
        struct nfs_url *parts = nfs_parse_url_dir(nfs, url);
        require(parts, url);
        nfs_set_dircache(nfs, 0);
        nfs_set_timeout(nfs, TIMEOUT_MS);
        require(nfs_mount(nfs, parts->server, parts->path) == 0, url);
        return;
    }
    smb_url = url;
    smb_user = user;
    smb_password = password;
    SMBCCTX *context = smbc_new_context();
    smbc_setFunctionAuthData(context, give_credentials);
    smbc_setTimeout(context, TIMEOUT_MS);
    require(smbc_init_context(context), url);
    smbc_set_context(context);
    remote_size("");
}

struct remote_file *remote_open(const char *path, int flags)
{
    struct remote_file *file = calloc(1, sizeof *file);
    if (!nfs)
        require((file->smb = smbc_open(url_of(path), flags, 0666)) >= 0, path);
    else if (flags & O_CREAT)
        require(nfs_create(nfs, path, flags, 0666, &file->nfs) == 0, path);
    else
        require(nfs_open(nfs, path, flags, &file->nfs) == 0, path);
    return file;
}

void remote_read(struct remote_file *file, uint64_t offset, void *data, size_t size)
{
    require(nfs || smbc_lseek(file->smb, offset, SEEK_SET) >= 0, "seek");
    require((nfs ? nfs_pread(nfs, file->nfs, offset, size, data) : smbc_read(file->smb, data, size)) == size,
            "read");
}

void remote_write(struct remote_file *file, uint64_t offset, const void *data, size_t size)
{
    require(nfs || smbc_lseek(file->smb, offset, SEEK_SET) >= 0, "seek");
    require((nfs ? nfs_pwrite(nfs, file->nfs, offset, size, data) : smbc_write(file->smb, data, size)) ==
                size,
            "write");
}

void remote_close(struct remote_file *file)
{
    require((nfs ? nfs_close(nfs, file->nfs) : smbc_close(file->smb)) == 0, "close");
    free(file);
}

uint64_t remote_size(const char *path)
{
    struct nfs_stat_64 over_nfs;
    struct stat over_smb;
    require((nfs ? nfs_stat64(nfs, path, &over_nfs) : smbc_stat(url_of(path), &over_smb)) == 0, path);
    return nfs ? over_nfs.nfs_size : over_smb.st_size;
}

unsigned remote_count_entries(const char *directory, const char *prefix)
{
    unsigned count = 0;
    if (nfs) {
        struct nfsdir *listing;
        require(nfs_opendir(nfs, directory, &listing) == 0, directory);
        for (struct nfsdirent *entry; (entry = nfs_readdir(nfs, listing));)
            count += strncmp(entry->name, prefix, strlen(prefix)) == 0;
        nfs_closedir(nfs, listing);
        return count;
    }
    int listing = smbc_opendir(url_of(directory));
    require(listing >= 0, directory);
    for (struct smbc_dirent *entry; (entry = smbc_readdir(listing));)
        count += strncmp(entry->name, prefix, strlen(prefix)) == 0;
    smbc_closedir(listing);
    return count;
}

void remote_mkdir(const char *path)
{
    require((nfs ? nfs_mkdir(nfs, path) : smbc_mkdir(url_of(path), 0777)) == 0, path);
}

void remote_rmdir(const char *path)
{
    require((nfs ? nfs_rmdir(nfs, path) : smbc_rmdir(url_of(path))) == 0, path);
}

void remote_unlink(const char *path)
{
    require((nfs ? nfs_unlink(nfs, path) : smbc_unlink(url_of(path))) == 0, path);
}
