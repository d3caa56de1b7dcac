#include "permissions.h"

#include "attributes.h"
#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

static_assert(sizeof(struct lernas_acl) == sizeof(struct acl) && (int)LERNAS_ACE_SPECIAL == ACE_SPECIAL &&
                  (int)LERNAS_WHO_EVERYONE == WHO_EVERYONE && (int)LERNAS_SYNCHRONIZE == RIGHT_SYNCHRONIZE,
              "ACLs travel as they are");
static_assert((int)LERNAS_MODE_FOLLOWS == MODE_FOLLOWS, "so do modes");

static int read_acl(struct lernas *session, const wire_attributes *file, struct acl *acl)
{
    void *blob;
    size_t size;
    int error = blob_get(session, file, file->acl, &blob, &size);

    if (!error && !acl_parse(blob, size, acl))
        error = -EIO;
    free(blob);
    return error;
}

int rights_of(struct lernas *session, const struct lernas_identity *who, const wire_attributes *file,
              uint32_t *rights)
{
    wire_identity identity = identity_to_wire(who);
    bool by_acl = file->acl && identity.uid;
    struct acl acl;
    int error = by_acl ? read_acl(session, file, &acl) : 0;

    if (!error)
        *rights = access_rights(file, by_acl ? &acl : NULL, &identity);
    return error;
}

int attributes_with_rights(struct lernas *session, const struct lernas_identity *who,
                           const struct lernas_handle *file, wire_attributes *attributes, uint32_t *rights)
{
    int error = BLOB_GONE;

    for (unsigned attempt = 0; attempt < BLOB_ATTEMPTS && error == BLOB_GONE; attempt++) {
        error = attributes_get(session, file, attributes);
        if (!error)
            error = rights_of(session, who, attributes, rights);
    }
    return error == BLOB_GONE ? -EIO : error;
}

int lernas_rights(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *file,
                  uint32_t *rights)
{
    wire_attributes attributes;

    return attributes_with_rights(session, who, file, &attributes, rights);
}

int lernas_get_acl(struct lernas *session, const struct lernas_handle *file, struct lernas_acl *result)
{
    wire_attributes attributes;
    struct acl acl;
    int error = BLOB_GONE;

    for (unsigned attempt = 0; attempt < BLOB_ATTEMPTS && error == BLOB_GONE; attempt++) {
        error = attributes_get(session, file, &attributes);
        if (!error && attributes.acl)
            error = read_acl(session, &attributes, &acl);
        else if (!error)
            acl_from_mode(attributes.mode, &acl);
    }
    if (error)
        return error == BLOB_GONE ? -EIO : error;
    acl_hide_withheld(&acl);
    memcpy(result, &acl, acl_size(&acl));
    return 0;
}

int lernas_set_acl(struct lernas *session, const struct lernas_identity *who,
                   const struct lernas_handle *file, const struct lernas_acl *acl)
{
    if (acl->count > LERNAS_ACL_MAX)
        return -EINVAL;
    size_t size = offsetof(struct lernas_acl, entries) + acl->count * sizeof *acl->entries;
    wire_blob_setting setting = {.name = "", .value = {(u_int)size, (char *)acl}};

    return server_call(session, who, file, (wire_arguments){CALL_SET_ACL, .as.blob_setting = setting}, NULL);
}
