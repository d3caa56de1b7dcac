#include "gates.h"

#include "session.h"

#include <assert.h>
#include <errno.h>
#include <sys/stat.h>

#include "acl/access.h"

/* NOLINTBEGIN(misc-redundant-expression): that they are equal is the point */
static_assert(LERNAS_ID_FOREIGN == ID_FOREIGN && LERNAS_ID_SYSTEM == ID_SYSTEM &&
                  LERNAS_ID_AUTHENTICATED == ID_AUTHENTICATED && LERNAS_ID_USERS == ID_USERS &&
                  LERNAS_ID_GUESTS == ID_GUESTS && LERNAS_ID_NETWORK == ID_NETWORK &&
                  LERNAS_ID_ADMINISTRATORS == ID_ADMINISTRATORS &&
                  LERNAS_ID_BACKUP_OPERATORS == ID_BACKUP_OPERATORS &&
                  LERNAS_ID_OWNER_RIGHTS == ID_OWNER_RIGHTS && LERNAS_ID_BACKUP_INTENT == ID_BACKUP_INTENT,
              "ids travel as they are");
/* NOLINTEND(misc-redundant-expression) */

int admit(struct lernas *session, const struct lernas_identity *who, wire_handle file,
          struct admitted *admitted)
{
    admitted->who = identity_to_wire(who);
    /* A guest does not see the gates, and so can judge nothing itself. */
    return session->guest ? -EPERM : shm_admit(&session->shm, &file, &admitted->who, admitted->groups);
}

int lernas_admission(struct lernas *session, const struct lernas_identity *who,
                     const struct lernas_handle *file, struct lernas_admission *admission)
{
    struct admitted admitted;
    int error = admit(session, who, handle_to_wire(file), &admitted);

    if (error)
        return error;
    uint32_t standing = identity_standing(&admitted.who);

    *admission = (struct lernas_admission){.file_rights = gate_rights(standing, S_IFREG),
                                           .directory_rights = gate_rights(standing, S_IFDIR),
                                           .administrator = standing & STANDING_ADMINISTRATOR,
                                           .backup_operator = standing & STANDING_BACKUP_OPERATOR,
                                           .sees_only_readable = standing & STANDING_SEES_READABLE};
    return 0;
}

/* Returns how many are left. One that has been removed meanwhile is left out too. */
static int keep_readable(struct lernas *session, const struct lernas_identity *who,
                         struct lernas_entry *entries, int count)
{
    int kept = 0;

    for (int i = 0; i < count; i++) {
        uint32_t rights = 0;
        int error = lernas_rights(session, who, &entries[i].attributes.handle, &rights);

        if (error && error != -ESTALE)
            return error;
        if (rights & RIGHT_READ_DATA)
            entries[kept++] = entries[i];
    }
    return kept;
}

int lernas_list_visible(struct lernas *session, const struct lernas_identity *who,
                        const struct lernas_handle *directory, uint64_t cookie, struct lernas_entry *entries,
                        unsigned capacity, bool *end)
{
    struct admitted admitted;
    bool ended = false;
    int count = admit(session, who, handle_to_wire(directory), &admitted);

    if (!count && !(gate_rights(identity_standing(&admitted.who), S_IFDIR) & RIGHT_READ_DATA))
        return -EACCES;
    while (!count && !ended) {
        count = lernas_list(session, NULL, directory, cookie, entries, capacity, &ended);
        if (count <= 0 || !(identity_standing(&admitted.who) & STANDING_SEES_READABLE))
            break;
        cookie = entries[count - 1].cookie;
        count = keep_readable(session, who, entries, count);
    }
    if (end)
        *end = ended;
    return count;
}
