#include "caller.h"

#include "compat.h"

#include <grp.h>
#include <pwd.h>

#include "base/text.h"

#define KNOWN_USERS 256
#define KNOWN_FOR_SECONDS 2
#define LABEL_MAX 64
#define PASSWD_LINE_MAX 4096

struct known_user {
    pthread_mutex_t lock;
    uid_t uid;
    time_t until;
    uint32_t group_count;
    gid_t groups[LERNAS_GROUPS_MAX];
};

/* All zeros is an unlocked mutex, and an entry that has expired. */
static struct known_user known_users[KNOWN_USERS];

static uint32_t look_up_groups(uid_t uid, gid_t groups[LERNAS_GROUPS_MAX])
{
    char line[PASSWD_LINE_MAX];
    struct passwd entry;
    struct passwd *found = NULL;
    if (getpwuid_r(uid, &entry, line, sizeof line, &found) != 0 || !found)
        return 0;
    int count = LERNAS_GROUPS_MAX;
    getgrouplist(entry.pw_name, entry.pw_gid, groups, &count);
    return (uint32_t)MIN(count, LERNAS_GROUPS_MAX);
}

static uint32_t add_known_groups(uid_t uid, uint32_t groups[LERNAS_GROUPS_MAX], uint32_t count)
{
    bool squashing = compat_export_squashes();
    struct timespec clock;
    clock_gettime(CLOCK_MONOTONIC_COARSE, &clock);

    struct known_user *user = &known_users[uid % KNOWN_USERS];
    pthread_mutex_lock(&user->lock);
    if (user->uid != uid || clock.tv_sec >= user->until) {
        user->uid = uid;
        user->until = clock.tv_sec + KNOWN_FOR_SECONDS;
        user->group_count = look_up_groups(uid, user->groups);
    }
    for (uint32_t i = 0; i < user->group_count && count < LERNAS_GROUPS_MAX; i++)
        if (user->groups[i] != 0 || !squashing)
            groups[count++] = user->groups[i];
    pthread_mutex_unlock(&user->lock);
    return count;
}

static _Thread_local gid_t thread_groups[LERNAS_GROUPS_MAX];

void caller_find_groups(void)
{
    gid_t *groups = thread_groups;
    const struct user_cred *sent = &op_ctx->creds;
    if (sent->caller_garray == groups || sent->caller_uid == 0 || compat_groups_are_replaced())
        return;
    uint32_t count = MIN(sent->caller_glen, LERNAS_GROUPS_MAX);
    for (uint32_t i = 0; i < count; i++)
        groups[i] = sent->caller_garray[i];
    compat_set_groups(groups, add_known_groups(sent->caller_uid, groups, count));
}

void caller_keep_groups(void)
{
    if (op_ctx->creds.caller_garray == thread_groups)
        compat_copy_groups(COUNT_OF(thread_groups));
}

const struct lernas_identity *caller(void)
{
    static _Thread_local struct lernas_identity identity;

    caller_find_groups();
    const struct user_cred *known = &op_ctx->creds;
    identity = (struct lernas_identity){.uid = known->caller_uid,
                                        .gid = known->caller_gid,
                                        .group_count = MIN(known->caller_glen, LERNAS_GROUPS_MAX),
                                        .groups = known->caller_garray};
    return &identity;
}

const char *caller_address(void)
{
    static const char MAPPED[] = "::ffff:";
    const char *address = compat_client_address();
    if (!address)
        return "unknown";
    return begins(address, MAPPED) ? address + strlen(MAPPED) : address;
}

static _Thread_local const struct lernas_origin *lent_origin;

bool caller_tell_origin(struct lernas_origin *origin)
{
    if (lent_origin) {
        *origin = *lent_origin;
    } else if (op_ctx) {
        origin->uid = op_ctx->creds.caller_uid;
        snprintf(origin->client, sizeof origin->client, "%s", caller_address());
    }
    return lent_origin || op_ctx;
}

void caller_lend_origin(const struct lernas_origin *origin)
{
    lent_origin = origin;
}

const char *caller_label(const state_owner_t *owner)
{
    static _Thread_local char label[LABEL_MAX];

    /* A lock that had to wait is granted with no user's credentials, so an NLM lock is labelled with its
     * process. */
    int32_t process;
    if (compat_nlm_process(owner, &process)) {
        snprintf(label, sizeof label, "nfs %.40s owner %" PRId32, caller_address(), process);
        return label;
    }
    /* An NFSv4.0 OPEN comes with no client id, so all those from one address are labelled as one client's. */
    uint32_t client = compat_client_id();
    snprintf(label, sizeof label, "nfs %.30s uid %u #%x", caller_address(), op_ctx->creds.caller_uid, client);
    return label;
}
