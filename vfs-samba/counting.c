#include "counting.h"

#include "auth.h"

#include "compat.h"

void counting_connect(struct share *share, const char *socket_path)
{
    static struct activity *activity;
    const connection_struct *connection = share->connection;
    struct sockaddr_storage client;

    if (!connection->session_info || !compat_has_client(connection->sconn) ||
        !compat_client_socket_address(connection->sconn, &client))
        return;
    if (!activity) {
        become_root();
        activity = activity_open(socket_path);
        unbecome_root();
    }
    share->activity = activity;
    share->origin =
        (struct activity_origin){.uid = connection->session_info->unix_token->uid, .protocol = ACTIVITY_SMB};
    activity_set_client(&share->origin, &client);
}

struct activity_request counting_begin(const struct share *share, const struct lernas_handle *file)
{
    return (struct activity_request){.origin = share->origin,
                                     .file = *file,
                                     .kind = ACTIVITY_OTHER,
                                     .began = activity_begin(share->activity)};
}

void counting_end(const struct share *share, const struct activity_request *request)
{
    activity_count(share->activity, request);
}
