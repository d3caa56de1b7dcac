/* Connecting to a share: it makes the `struct share`, and each module's part of it. */
#include "share.h"

#include <pwd.h>

#include "auth.h"

#include "acl.h"
#include "client_notes.h"
#include "compat.h"
#include "counting.h"
#include "disabled_users.h"
#include "events.h"
#include "operations.h"
#include "paths.h"
#include "snapshots.h"

static bool tell_origin(struct lernas_origin *origin)
{
    *origin = acting_for;
    return true;
}

static void learn_origin(struct share *share)
{
    const connection_struct *connection = share->connection;
    const char *client =
        compat_has_client(connection->sconn) ? compat_client_address(connection->sconn, share) : NULL;

    if (connection->session_info)
        share->audited_as.uid = connection->session_info->unix_token->uid;
    snprintf(share->audited_as.client, sizeof share->audited_as.client, "%s", client ? client : "");
    acting_for = share->audited_as;
    lernas_set_origin(share->session, tell_origin);
}

/* It lasts as long as the process, which serves one client. */
static int process_session(struct smbd_server_connection *server, const char *socket_path,
                           struct lernas **session)
{
    static struct lernas *shared;
    static pid_t connected_by;

    if (connected_by != getpid()) {
        become_root();
        int result = lernas_connect(socket_path, &shared);
        if (result == 0)
            result = lernas_serve_smb(shared);
        if (result == 0)
            result = events_start(server, shared);
        unbecome_root();
        if (result < 0)
            return result;
        connected_by = getpid();
    }
    *session = shared;
    return 0;
}

static void leave_note(struct share *share, const char *name, const char *user)
{
    const struct smbd_server_connection *server = share->connection->sconn;
    char path[PATH_MAX];

    if (!compat_has_client(server))
        return;
    struct client_note note = {.address = compat_server_address(server, share),
                               .protocol = "smb",
                               .client = compat_client_address(server, share),
                               .process = getpid(),
                               .number = (uintptr_t)share,
                               .share = name,
                               .user = user};
    become_root();
    /* The client may have come to the head's own address. */
    mkdir(CLIENT_NOTES_DIRECTORY, 0700);
    if (note.address)
        mkdir(talloc_asprintf(share, CLIENT_NOTES_DIRECTORY "/%s", note.address), 0700);
    if (note.address && note.client && client_note_leave(&note, path) == 0)
        share->note = talloc_strdup(share, path);
    unbecome_root();
}

static void disconnect_share(vfs_handle_struct *vfs)
{
    const struct share *share = share_of(vfs);

    if (!share || !share->note)
        return;
    become_root();
    unlink(share->note);
    unbecome_root();
}

/* lernas-manager ends a removed or disabled user's sessions by their client notes. A session with no share
 * has left none, so it is refused here. */
static bool user_is_gone(const connection_struct *connection)
{
    const struct auth_session_info *session = connection->session_info;

    return session && compat_has_client(connection->sconn) &&
           (!getpwuid(session->unix_token->uid) || user_is_disabled(session->unix_token->uid));
}

/* IPC$ has no files, but clients ask it for the addresses. Nothing more of it passes through here. */
static int connect_ipc(vfs_handle_struct *vfs, const char *service, const char *user)
{
    int result = SMB_VFS_NEXT_CONNECT(vfs, service, user);

    compat_remove_module(vfs);
    return result;
}

/* The path is /shares/FILESYSTEM/SHARE. */
static const char *filesystem_in_path(vfs_handle_struct *vfs)
{
    char **names = str_list_make(vfs, vfs->conn->connectpath, "/");

    return names && str_list_length((const char **)names) == 3 ? names[1] : "main";
}

/* Samba names the share after the user, less any domain, and offers it to every other user too. Those are
 * refused at each open, since a refusal here would not reach them as one of access. A domain's user has the
 * directory NAME@DOMAIN, which no local user can have. */
static int enter_home(struct share *share, const char *service)
{
    const struct auth_session_info *session = share->connection->session_info;
    struct lernas_identity user = {.uid = session->unix_token->uid, .gid = session->unix_token->gid};
    const char *account = session->unix_info->unix_name;
    const char *separator = strchr(account, *lp_winbind_separator());
    const char *name = separator ? separator + 1 : account;

    share->is_anothers_home = !strequal(service, name);
    if (share->is_anothers_home)
        return 0;
    if (separator && (name = talloc_asprintf(share, "%s@%.*s", name, (int)(separator - account), account)))
        name = strlower_talloc(share, name);
    return name ? lernas_home(share->session, &user, &share->top, name, &share->root) : -ENOMEM;
}

static int connect_share(vfs_handle_struct *vfs, const char *service, const char *user)
{
    if (!compat_fits_this_samba(vfs->conn)) {
        DBG_ERR("the module \"lernas\" was built for another Samba; build it again\n");
        return as_posix(-ENOEXEC);
    }
    compat_offer_only_this_address(vfs->conn->sconn);
    if (IS_IPC(vfs->conn))
        return connect_ipc(vfs, service, user);
    if (user_is_gone(vfs->conn))
        return as_posix(-EACCES);
    int number = SNUM(vfs->conn);
    const char *filesystem = lp_parm_const_string(number, "lernas", "filesystem", filesystem_in_path(vfs));
    const char *name = lp_parm_const_string(number, "lernas", "share", lp_const_servicename(number));
    struct share *share = talloc_zero(vfs, struct share);

    if (!share ||
        !(share->label = talloc_asprintf(share, "smb %s %s", compat_client_name(vfs->conn->sconn), user)))
        return as_posix(-ENOMEM);
    share->connection = vfs->conn;
    if (as_posix(acl_connect(share)) < 0)
        return -1;
    const char *socket_path = lp_parm_const_string(number, "lernas", "socket", NULL);
    int result = process_session(vfs->conn->sconn, socket_path, &share->session);
    if (result < 0) {
        DBG_ERR("share \"%s\": cannot reach lernasd: %s\n", service, strerror(-result));
        return as_posix(result);
    }
    learn_origin(share);
    result = lernas_root(share->session, filesystem, name, &share->top);
    if (result < 0) {
        DBG_ERR("share \"%s\" of filesystem \"%s\": %s\n", name, filesystem, strerror(-result));
        return as_posix(result);
    }
    share->root = share->top;
    if (lp_parm_bool(number, "lernas", "homes", false) && compat_has_client(vfs->conn->sconn) &&
        as_posix(enter_home(share, service)) < 0)
        return -1;
    if (as_posix(paths_connect(share)) < 0 || as_posix(snapshots_connect(share)) < 0)
        return -1;
    share->sync_on_write = lp_parm_bool(number, "lernas", "sync on write", true);
    share->sync_on_close = lp_parm_bool(number, "lernas", "sync on close", true);
    vfs->data = share;
    compat_share_has_no_descriptors(vfs->conn);
    leave_note(share, name, user);
    counting_connect(share, socket_path);
    return 0;
}

void connect_operations(struct vfs_fn_pointers *table)
{
    table->connect_fn = connect_share;
    table->disconnect_fn = disconnect_share;
}
