#include "appliance/admin/sites/conversation.h"

#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "appliance/admin/sites/peers.h"
#include "appliance/services/supervision/event_loop.h"
#include "appliance/services/supervision/timer.h"
#include "replica/conversation.h"

enum { REST_FACTOR = 6 };
#define WORK_SPELL (20 * MILLISECOND)
#define REST_MAX (SECOND / 2)

/* ---- The end of a transfer. These run without the lock. ---- */

static struct conversation *conversation_of(struct transfer_end *end)
{
    return CONTAINER_OF(end, struct conversation, end);
}

static struct lernas_handle handle_of(const wire_handle *file)
{
    return (struct lernas_handle){file->filesystem, file->share, file->inode, file->generation};
}

static int explain_local(struct transfer_end *end, ssize_t result)
{
    if (result != -ENOTCONN)
        return (int)MIN(result, 0);
    conversation_of(end)->broken = true;
    return transfer_fail(end, -ENOTCONN, "lernasd went away");
}

static int explain_link(struct transfer_end *end, int error)
{
    if (!error || error == -ECANCELED)
        return error ? transfer_fail(end, error, "it was called off") : 0;
    conversation_of(end)->broken = true;
    return transfer_fail(end, error, "the connection to the peer was lost: %s", strerror(-error));
}

static int manage(struct transfer_end *end, const char *request, char **answer)
{
    struct conversation *conversation = conversation_of(end);
    char reason[LERNAS_REASON_MAX];
    int error = explain_local(
        end, lernas_manage(conversation->session, conversation->filesystem, request, answer, reason));

    return error ? transfer_fail(end, error, "%s", reason) : 0;
}

static int make_batch(struct transfer_end *end, uint64_t goal, wire_sending sending, struct bytes *batch)
{
    const uint64_t place[] = {sending.from.object, sending.from.kind, sending.from.offset};
    void *made = NULL;
    ssize_t size = lernas_make_batch(conversation_of(end)->session,
                                     &(struct lernas_handle){end->filesystem, .share = goal}, sending.base,
                                     place, sending.lingers, &made);

    if (size > 0)
        bytes_append(batch, made, (size_t)size);
    free(made);
    return explain_local(end, size);
}

static int take_batch(struct transfer_end *end, uint64_t staging, uint32_t phases, const void *batch,
                      size_t size)
{
    return explain_local(end, lernas_take_batch(conversation_of(end)->session,
                                                &(struct lernas_handle){end->filesystem, .share = staging},
                                                phases, batch, size));
}

static int read_file(struct transfer_end *end, const wire_handle *file, uint64_t offset, void *data,
                     size_t size)
{
    struct lernas_handle handle = handle_of(file);
    ssize_t result = lernas_read(conversation_of(end)->session, &handle, offset, data, size);

    return explain_local(end, result >= 0 && (size_t)result != size ? -EIO : result);
}

static int write_file(struct transfer_end *end, const wire_handle *file, uint64_t offset, const void *data,
                      size_t size)
{
    struct lernas_handle handle = handle_of(file);
    ssize_t result = lernas_write(conversation_of(end)->session, &handle, offset, data, size, 0);

    return explain_local(end, result >= 0 && (size_t)result != size ? -ENOSPC : result);
}

static int send_message(struct transfer_end *end, const void *message, size_t size)
{
    return explain_link(end, peer_link_send(conversation_of(end)->link, message, size));
}

static int receive_message(struct transfer_end *end, struct bytes *message)
{
    return explain_link(end, peer_link_receive(conversation_of(end)->link, message));
}

/* While clients use the disks. Waiting for a slow link is no work, and earns no rest. */
static int make_way(struct conversation *conversation)
{
    uint64_t worked_ns = monotonic_now() - conversation->rested_at;
    json_t *survey = NULL;

    if (worked_ns < WORK_SPELL)
        return 0;
    worked_ns -= MIN(worked_ns, peer_link_take_waited_ns(conversation->link));

    int error = transfer_survey(&conversation->end, &survey);

    if (row_flag(survey, "clients_busy"))
        usleep((useconds_t)(MIN(worked_ns * REST_FACTOR, REST_MAX) / MICROSECOND));
    json_decref(survey);
    conversation->rested_at = monotonic_now();
    return error;
}

static int advance(struct transfer_end *end, uint64_t bytes)
{
    int error = end->may_rest ? make_way(conversation_of(end)) : 0;

    if (error)
        return error;
    conversation_of(end)->bytes_done += bytes;
    return explain_link(end, peer_link_goes_on(conversation_of(end)->link) ? 0 : -ECANCELED);
}

static bool ask_owner(void *context)
{
    struct conversation *conversation = context;

    manager_lock();

    bool goes_on = !conversation->goes_on || conversation->goes_on(conversation);

    manager_unlock();
    return goes_on;
}

/* What a transfer reads stays out of the file audit. */
static bool act_for_nobody(struct lernas_origin *origin)
{
    (void)origin;
    return false;
}

/* ---- Conversations ---- */

void conversation_begin(struct conversation *conversation, struct call *call, struct peer_link *link)
{
    *conversation = (struct conversation){
        .end = {conversation->share, conversation->prefix, .manage = manage, .make_batch = make_batch,
                .take_batch = take_batch, .read = read_file, .write = write_file, .send = send_message,
                .receive = receive_message, .advance = advance},
        .call = call,
        .link = link,
        .rested_at = monotonic_now()};
    if (link)
        peer_link_watch(link, ask_owner, conversation);
}

bool conversation_dial_with(struct conversation *conversation, struct call *call, const json_t *addresses,
                            const struct peer_credentials *credentials)
{
    manager_unlock();

    struct peer_link *link = peer_link_dial(addresses, credentials, &call->refusal);

    manager_lock();
    conversation_begin(conversation, call, link);
    return link;
}

bool conversation_dial(struct conversation *conversation, struct call *call, const json_t *peer)
{
    struct peer_credentials credentials = peers_credentials(peer, PEER_PAIRED);

    return conversation_dial_with(conversation, call, json_object_get(peer, "addresses"), &credentials) ||
           call_refuse_again(call, NULL, "peer \"%s\" cannot be reached: %s", row_text(peer, "name"),
                             call->refusal.reason);
}

void conversation_end(struct conversation *conversation)
{
    manager_unlock();
    peer_link_close(conversation->link);
    lernas_disconnect(conversation->session);
    manager_lock();
}

static int connect_to_daemon(struct transfer_end *end, void *unused)
{
    struct conversation *conversation = conversation_of(end);

    (void)unused;
    if (lernas_connect(LERNAS_SOCKET, &conversation->session))
        return explain_local(end, -ENOTCONN);
    lernas_set_origin(conversation->session, act_for_nobody);
    return 0;
}

bool conversation_concerns(struct conversation *conversation, const json_t *share, const json_t *peer)
{
    snprintf(conversation->share, sizeof conversation->share, "%s", row_text(share, "name"));
    snprintf(conversation->filesystem, sizeof conversation->filesystem, "%s", row_text(share, "filesystem"));
    peers_snapshot_prefix(peer, conversation->prefix);
    return conversation_run(conversation, connect_to_daemon, NULL);
}

bool conversation_run(struct conversation *conversation, int (*part)(struct transfer_end *end, void *context),
                      void *context)
{
    *conversation->end.reason = '\0';
    manager_unlock();

    int error = part(&conversation->end, context);

    manager_lock();
    return !error || call_refuse_as(conversation->call,
                                    conversation->broken ? REFUSAL_UNAVAILABLE : REFUSAL_FAILED, NULL, "%s",
                                    *conversation->end.reason ? conversation->end.reason : strerror(-error));
}

static int say(struct transfer_end *end, void *message)
{
    return transfer_say(end, message);
}

static int hear(struct transfer_end *end, void *message)
{
    return transfer_hear(end, message);
}

static int decline(struct transfer_end *end, void *reason)
{
    transfer_conclude(end, transfer_fail(end, -EPERM, "%s", (const char *)reason));
    return 0;
}

/* A copy, since it may share parts with what the lock guards. */
bool conversation_say(struct conversation *conversation, json_t *message)
{
    json_t *copy = json_deep_copy(message);

    json_decref(message);
    return conversation_run(conversation, say, copy);
}

json_t *conversation_hear(struct conversation *conversation)
{
    json_t *message = NULL;
    bool heard = conversation_run(conversation, hear, &message);

    config_keep(conversation->call->config, message);
    return heard ? message : NULL;
}

json_t *conversation_ask(struct conversation *conversation, json_t *request)
{
    return conversation_say(conversation, request) ? conversation_hear(conversation) : NULL;
}

void conversation_decline(struct conversation *conversation)
{
    conversation_run(conversation, decline, conversation->call->refusal.reason);
}
