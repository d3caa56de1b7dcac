/* Home directories. */
#include "lernas.h"

#include <errno.h>
#include <sys/stat.h>

/* With its user's uid, the verifier of a home. Root makes it, and so it can be finished after a crash. */
#define MADE_FOR UINT64_C(0x686f6d6500000000)

int lernas_home(struct lernas *session, const struct lernas_identity *who, const struct lernas_handle *homes,
                const char *name, struct lernas_handle *home)
{
    struct lernas_creation creation = {
        .mode = S_IFDIR | S_IRWXU, .flags = LERNAS_ANY_CASE, .verifier = MADE_FOR | who->uid};
    char stored[LERNAS_NAME_MAX + 1];
    struct lernas_attributes found;
    int error = lernas_lookup_any_case(session, NULL, homes, name, stored, &found);

    if (error == -ENOENT)
        error = lernas_create(session, NULL, homes, name, &creation, &found);
    if (error == -EEXIST)
        error = lernas_lookup_any_case(session, NULL, homes, name, stored, &found);
    if (error || !S_ISDIR(found.mode))
        return error ? error : -ENOTDIR;
    *home = found.handle;
    if (found.uid || found.verifier != creation.verifier)
        return 0;
    return lernas_setattr(session, NULL, home, LERNAS_SET_UID | LERNAS_SET_GID,
                          &(struct lernas_attributes){.uid = who->uid, .gid = who->gid}, NULL);
}
