/* A library that is preloaded into smbd, so that Linux's cifs can reclaim a persistent handle.
 *
 * That client asks for the file's id (QFid) in every create, and does without an answer. smbd refuses a
 * reconnect (DH2C) that has such a further context, before any module hears of it. So it is taken out as the
 * contexts are parsed. Every check of who may reclaim the handle is still smbd's.
 */
#include "includes.h"

#include <dlfcn.h>

#include "libcli/smb/smb2_create_blob.h"

static NTSTATUS (*parse)(TALLOC_CTX *context, DATA_BLOB buffer, struct smb2_create_blobs *blobs);

__attribute__((constructor)) static void find_original(void)
{
    *(void **)&parse = dlsym(RTLD_NEXT, "smb2_create_blob_parse");
}

/* Not Samba's own search: the programs that smbd starts inherit this library, and may lack Samba's. */
static struct smb2_create_blob *find(const struct smb2_create_blobs *blobs, const char *tag)
{
    for (uint32_t i = 0; i < blobs->num_blobs; i++) {
        if (strcmp(blobs->blobs[i].tag, tag) == 0)
            return &blobs->blobs[i];
    }
    return NULL;
}

NTSTATUS smb2_create_blob_parse(TALLOC_CTX *mem_ctx, const DATA_BLOB buffer, struct smb2_create_blobs *blobs)
{
    NTSTATUS status = parse(mem_ctx, buffer, blobs);
    struct smb2_create_blob *query = find(blobs, SMB2_CREATE_TAG_QFID);

    if (NT_STATUS_IS_OK(status) && query && find(blobs, SMB2_CREATE_TAG_DH2C))
        *query = blobs->blobs[--blobs->num_blobs];
    return status;
}
