#include "admission.h"

#include "compat.h"

static uint64_t privileges_of(const struct lernas_admission *admission)
{
    uint64_t to_back_up = SEC_PRIV_BACKUP_BIT | SEC_PRIV_RESTORE_BIT;

    if (admission->administrator)
        return to_back_up | SEC_PRIV_TAKE_OWNERSHIP_BIT | SEC_PRIV_SECURITY_BIT;
    return admission->backup_operator ? to_back_up : 0;
}

static int set_member(struct security_token *token, const struct dom_sid *group, bool is_member)
{
    if (is_member == security_token_has_sid(token, group))
        return 0;
    if (is_member)
        return NT_STATUS_IS_OK(add_sid_to_array(token, group, &token->sids, &token->num_sids)) ? 0 : -ENOMEM;
    del_sid_from_array(group, &token->sids, &token->num_sids);
    return 0;
}

/* By itself, Samba would make every Domain Admin an administrator, and nobody else. */
static int amend_token(struct security_token *token, const struct lernas_admission *admission, bool backs_up)
{
    bool authenticated = security_token_has_sid(token, &global_sid_Authenticated_Users);

    /* On Windows too, the audit entries are part of what a backup reads and restores. */
    token->privilege_mask = privileges_of(admission) | (backs_up ? SEC_PRIV_SECURITY_BIT : 0);
    if (set_member(token, &global_sid_Builtin_Administrators, admission->administrator) < 0 ||
        set_member(token, &global_sid_Builtin_Backup_Operators, admission->backup_operator) < 0)
        return -ENOMEM;
    return set_member(token, &global_sid_Builtin_Users, authenticated);
}

static void limit_rights(struct share *share, const struct lernas_admission *admission)
{
    uint32_t *rights = compat_share_rights(share->connection);
    struct gate_state *gate = &share->gate;

    if (*rights != gate->left)
        gate->by_samba = *rights;
    *rights = gate->by_samba & (admission->directory_rights | ~(uint32_t)SEC_RIGHTS_FILE_ALL);
    if (admission->administrator || share->create.backs_up)
        *rights |= SEC_FLAG_SYSTEM_SECURITY;
    gate->left = *rights;
}

int admission_apply(struct share *share, bool means_to_back_up)
{
    const struct lernas_identity *caller = share_caller_intending(share, means_to_back_up);
    struct security_token *tokens[COMPAT_TOKENS];
    struct lernas_admission admission;

    if (share->is_anothers_home)
        return -EACCES;
    if (!caller->uid)
        return 0;
    int result = lernas_admission(share->session, caller, &share->top, &admission);

    if (result < 0)
        return result;
    share->create.backs_up = means_to_back_up && (admission.administrator || admission.backup_operator);
    compat_tokens(share->connection, tokens);
    for (size_t i = 0; i < COMPAT_TOKENS && result == 0; i++)
        result = amend_token(tokens[i], &admission, share->create.backs_up);
    limit_rights(share, &admission);
    return result;
}

int admission_check_handle(struct share *share, uint32_t access_mask)
{
    struct lernas_admission admission;
    int result = lernas_admission(share->session, share_caller(share), &share->top, &admission);

    if (result < 0)
        return result;
    return access_mask & SEC_RIGHTS_FILE_ALL & ~admission.file_rights ? -EACCES : 0;
}

bool admission_hides_names(struct share *share)
{
    struct lernas_admission admission;

    return lernas_admission(share->session, share_caller(share), &share->top, &admission) < 0 ||
           admission.sees_only_readable;
}
