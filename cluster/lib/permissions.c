#include "permissions.h"

#include "attributes.h"
#include "gates.h"
#include "session.h"

#include <assert.h>
#include <errno.h>
#include <stdlib.h>

#include "acl/sids.h"

static_assert(sizeof(struct lernas_acl) == sizeof(struct acl) && (int)LERNAS_ACE_SPECIAL == ACE_SPECIAL &&
                  (int)LERNAS_WHO_EVERYONE == WHO_EVERYONE && (int)LERNAS_SYNCHRONIZE == RIGHT_SYNCHRONIZE,
              "ACLs travel as they are");
static_assert((int)LERNAS_MODE_FOLLOWS == MODE_FOLLOWS, "so do modes");
static_assert(sizeof(struct lernas_sid) == sizeof(struct sid_name) && (int)LERNAS_ACL_NULL == ACL_NULL &&
                  (int)LERNAS_SID_OF_OWNER == SID_OF_OWNER && (int)LERNAS_ACE_USER_TOO == ACE_USER_TOO &&
                  (int)LERNAS_ACE_IMPLIED == ACE_IMPLIED && (int)LERNAS_ACE_WITHHELD == ACE_WITHHELD,
              "and descriptors");

/* `security`, unless NULL, gets the SIDs. */
static int read_acl(struct lernas *session, const wire_attributes *file, struct acl *acl,
                    struct lernas_security *security)
{
    void *blob;
    size_t size;
    int error = blob_get(session, file, file->acl, &blob, &size);

    if (!error && !acl_parse(blob, size, acl))
        error = -EIO;
    if (!error && security) {
        struct sid_names names = sid_names_in(blob, size);

        memcpy(security->sids, names.items, names.bytes);
        security->sid_count = (uint32_t)(names.bytes / sizeof *names.items);
    }
    free(blob);
    return error;
}

int rights_of(struct lernas *session, const struct lernas_identity *who, const wire_attributes *file,
              uint32_t *rights)
{
    struct admitted admitted;
    struct acl acl;
    int error = admit(session, who, file->handle, &admitted);
    bool by_acl = file->acl && admitted.who.uid;

    if (!error && by_acl)
        error = read_acl(session, file, &acl, NULL);
    if (!error)
        *rights = access_rights(file, by_acl ? &acl : NULL, &admitted.who);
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

static int read_stored_acl(struct lernas *session, const struct lernas_handle *file, struct acl *acl,
                           struct lernas_security *security)
{
    wire_attributes attributes;
    int error = BLOB_GONE;

    for (unsigned attempt = 0; attempt < BLOB_ATTEMPTS && error == BLOB_GONE; attempt++) {
        error = attributes_get(session, file, &attributes);
        if (!error && attributes.acl)
            error = read_acl(session, &attributes, acl, security);
        else if (!error)
            acl_from_mode(attributes.mode, acl);
    }
    return error == BLOB_GONE ? -EIO : error;
}

static int read_shown_acl(struct lernas *session, const struct lernas_handle *file, struct acl *acl,
                          struct lernas_security *security)
{
    int error = read_stored_acl(session, file, acl, security);

    if (!error)
        acl_hide_withheld(acl);
    return error;
}

int lernas_get_acl(struct lernas *session, const struct lernas_handle *file, struct lernas_acl *result)
{
    struct acl acl;
    int error = read_shown_acl(session, file, &acl, NULL);

    if (error)
        return error;
    acl_hide_audit(&acl);
    memcpy(result, &acl, acl_size(&acl));
    return 0;
}

int lernas_get_stored_acl(struct lernas *session, const struct lernas_handle *file, struct lernas_acl *result)
{
    struct acl acl;
    int error = read_stored_acl(session, file, &acl, NULL);

    if (error)
        return error;
    acl_hide_audit(&acl);
    memcpy(result, &acl, acl_size(&acl));
    return 0;
}

int lernas_get_security(struct lernas *session, const struct lernas_handle *file,
                        struct lernas_security *security)
{
    struct acl acl;

    security->sid_count = 0;
    int error = read_shown_acl(session, file, &acl, security);

    if (!error)
        memcpy(&security->acl, &acl, acl_size(&acl));
    return error;
}

static size_t size_of(const struct lernas_acl *acl)
{
    return offsetof(struct lernas_acl, entries) + acl->count * sizeof *acl->entries;
}

static int send_acl(struct lernas *session, const struct lernas_identity *who,
                    const struct lernas_handle *file, uint32_t flags, const void *blob, size_t size)
{
    wire_blob_setting setting = {"", flags, {(u_int)size, (char *)blob}};

    return server_call(session, who, file, (wire_arguments){CALL_SET_ACL, .as.blob_setting = setting}, NULL);
}

int lernas_set_acl(struct lernas *session, const struct lernas_identity *who,
                   const struct lernas_handle *file, const struct lernas_acl *acl)
{
    return acl->count > LERNAS_ACL_MAX ? -EINVAL : send_acl(session, who, file, 0, acl, size_of(acl));
}

int lernas_set_stored_acl(struct lernas *session, const struct lernas_identity *who,
                          const struct lernas_handle *file, const struct lernas_acl *acl)
{
    if (acl->count > LERNAS_ACL_MAX)
        return -EINVAL;
    return send_acl(session, who, file, ACL_WITH_WITHHELD, acl, size_of(acl));
}

int lernas_set_security(struct lernas *session, const struct lernas_handle *file,
                        const struct lernas_security *security)
{
    if (security->acl.count > LERNAS_ACL_MAX || security->sid_count > SID_NAMES_MAX)
        return -EINVAL;
    size_t acl_bytes = size_of(&security->acl);
    size_t sid_bytes = security->sid_count * sizeof *security->sids;
    uint8_t *blob = malloc(acl_bytes + sid_bytes);

    if (!blob)
        return -ENOMEM;
    memcpy(mempcpy(blob, &security->acl, acl_bytes), security->sids, sid_bytes);
    int error = send_acl(session, NULL, file, ACL_WHOLE, blob, acl_bytes + sid_bytes);

    free(blob);
    return error;
}
