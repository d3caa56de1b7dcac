/* Filesystems, shares and the daemon itself. */
#include "session.h"

#include <errno.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

static void explain(int error, const wire_reply *reply, char reason[LERNAS_REASON_MAX])
{
    const char *text = "";

    if (error)
        text = COUNT(reply, data) > 1 ? ITEMS(reply, data) : strerror(-error);
    snprintf(reason, LERNAS_REASON_MAX, "%s", text);
}

/* `number` and `reason` may be NULL. */
static int call_with_reason(struct lernas *session, const wire_local *call, uint64_t *number, char *reason)
{
    wire_reply reply;
    int error = session_call(session, call, &reply);

    if (!error && number)
        *number = reply.number;
    if (reason)
        explain(error, &reply, reason);
    WIRE_FREE(wire_reply, &reply);
    return error;
}

static int find_filesystem(struct lernas *session, const char *name, struct lernas_handle *handle)
{
    *handle = (struct lernas_handle){0};
    if (strlen(name) > LERNAS_NAME_MAX)
        return -ENOENT;
    return call_with_reason(session, &(wire_local){.kind = LOCAL_FIND, .as.role.filesystem = (char *)name},
                            &handle->filesystem, NULL);
}

static int call_on_share(struct lernas *session, const char *filesystem, const char *share,
                         wire_arguments arguments, struct lernas_attributes *root)
{
    struct lernas_handle handle;
    int error =
        strlen(share) > LERNAS_NAME_MAX ? -ENAMETOOLONG : find_filesystem(session, filesystem, &handle);

    return error ? error : server_call_for_subject(session, NULL, &handle, arguments, root);
}

int lernas_root(struct lernas *session, const char *filesystem, const char *share, struct lernas_handle *root)
{
    wire_arguments arguments = {CALL_ROOT, .as.naming = {.name = (char *)share, .new_name = ""}};
    struct lernas_attributes attributes;
    int error = call_on_share(session, filesystem, share, arguments, &attributes);

    if (!error)
        *root = attributes.handle;
    return error;
}

int lernas_share_create(struct lernas *session, const char *filesystem, const char *share, uint32_t mode)
{
    wire_arguments arguments = {CALL_SHARE_CREATE,
                                .as.creation = {.name = (char *)share, .mode = mode, .target = ""}};

    return call_on_share(session, filesystem, share, arguments, NULL);
}

int lernas_share_delete(struct lernas *session, const char *filesystem, const char *share)
{
    wire_arguments arguments = {CALL_SHARE_DELETE, .as.naming = {.name = (char *)share, .new_name = ""}};

    return call_on_share(session, filesystem, share, arguments, NULL);
}

int lernas_volume_create_coded(struct lernas *session, const struct lernas_volume_plan *plan,
                               unsigned data_columns, uint64_t *filesystem, char reason[LERNAS_REASON_MAX])
{
    wire_volume_plan wire = {
        (char *)plan->name, {plan->disk_count, (char **)plan->disks},
        plan->copies,       plan->force,
        plan->concatenated, {plan->domains ? plan->disk_count : 0, (char **)plan->domains},
        data_columns};

    return call_with_reason(session, &(wire_local){.kind = LOCAL_VOLUME_CREATE, .as.plan = wire}, filesystem,
                            reason);
}

int lernas_volume_create(struct lernas *session, const struct lernas_volume_plan *plan, uint64_t *filesystem,
                         char reason[LERNAS_REASON_MAX])
{
    return lernas_volume_create_coded(session, plan, 0, filesystem, reason);
}

int lernas_reload(struct lernas *session, char reason[LERNAS_REASON_MAX])
{
    return call_with_reason(session, &(wire_local){.kind = LOCAL_RELOAD}, NULL, reason);
}

int lernas_relocate(struct lernas *session, const char *filesystem, uint32_t head,
                    char reason[LERNAS_REASON_MAX])
{
    return call_with_reason(
        session, &(wire_local){.kind = LOCAL_RELOCATE, .as.role = {(char *)filesystem, head}}, NULL, reason);
}

int lernas_fenced(struct lernas *session, uint32_t head, uint64_t life)
{
    return session_call(session, &(wire_local){.kind = LOCAL_FENCED, .as.fenced = {head, life}}, NULL);
}

/* Hands the reply's text to the caller, and frees the rest. */
static int take_text(int result, wire_reply *reply, char **text)
{
    if (result >= 0 && text) {
        *text = ITEMS(reply, data);
        ITEMS(reply, data) = NULL;
    }
    WIRE_FREE(wire_reply, reply);
    return result;
}

int lernas_status(struct lernas *session, char **json)
{
    wire_reply reply;

    return take_text(session_call(session, &(wire_local){.kind = LOCAL_STATUS}, &reply), &reply, json);
}

int lernas_check(struct lernas *session, const char *filesystem, char **report)
{
    struct lernas_handle handle;
    wire_reply reply = {0};
    int error = find_filesystem(session, filesystem, &handle);

    if (!error)
        error = server_call(session, NULL, &handle, (wire_arguments){.kind = CALL_CHECK}, &reply);
    return take_text(error ? error : (int)MIN(reply.number, INT32_MAX), &reply, report);
}

int lernas_manage(struct lernas *session, const char *filesystem, const char *request, char **answer,
                  char reason[LERNAS_REASON_MAX])
{
    wire_local call = {.kind = LOCAL_CALL,
                       .as.call.arguments = {CALL_MANAGE, .as.admin_request = (char *)request}};
    struct lernas_handle handle;
    wire_reply reply = {0};
    int error =
        strlen(request) > WIRE_ADMIN_REQUEST_MAX ? -E2BIG : find_filesystem(session, filesystem, &handle);

    if (error == -ENOENT) {
        snprintf(reason, LERNAS_REASON_MAX, "there is no filesystem \"%s\"", filesystem);
        return error;
    }
    if (!error) {
        call.as.call.file = handle_to_wire(&handle);
        error = session_call(session, &call, &reply);
    }
    explain(error, &reply, reason);
    /* An admin request that has no text for an answer is answered with its number. */
    if (!error && answer && COUNT(&reply, data) <= 1) {
        error = asprintf(answer, "{\"id\":%" PRIu64 "}", (uint64_t)reply.number) < 0 ? -ENOMEM : 0;
        answer = NULL;
    }
    return take_text(error, &reply, answer);
}
