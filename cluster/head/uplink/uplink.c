#include "head/mount/mount.h"

#include <errno.h>

#include "base/log.h"
#include "head/clients/client.h"
#include "head/space/allocator.h"
#include "rpc/names.h"

#define CONNECT_TIMEOUT (500 * MILLISECOND)
#define RETRY_PAUSE (10 * MILLISECOND)
/* A connection can die while its server stays a member. Leases are answered many times in this long,
 * unless the disks stall. */
#define SILENCE_MAX (3 * SECOND)

struct call {
    struct list_link link;
    wire_upward message;
    wire_reply reply;
    answer_hook *arrived;
    void *context;
    struct condition answered;
};

void uplink_send(struct mount *mount, const wire_upward *message)
{
    if (mount->channel)
        channel_send(mount->channel, WIRE_CODEC(wire_upward), message);
}

static unsigned take_slot(struct mount *mount, wire_call_kind kind)
{
    uint64_t usable = kind == CALL_COMMIT || kind == CALL_PUNCH ? UINT64_MAX : UINT64_MAX >> FLUSH_SLOTS;

    while (!(usable & ~mount->slots_used))
        condition_wait(&mount->slot_freed);
    unsigned slot = (unsigned)__builtin_ctzll(~mount->slots_used);

    mount->slots_used |= UINT64_C(1) << slot;
    return slot;
}

int uplink_call(struct mount *mount, const wire_call *asked, wire_reply *reply, answer_hook *arrived,
                void *context)
{
    bool once = call_takes_effect_once(asked->arguments.kind);
    unsigned slot = once ? take_slot(mount, asked->arguments.kind) : 0;
    struct call call = {
        .message = {.kind = UP_REQUEST,
                    .as.request = {++mount->last_call, slot, request_context()->trace,
                                   request_context()->foreign, *asked}},
        .arrived = arrived,
        .context = context,
    };

    uint64_t began = clock_now();

    mount->busy |= once && asked->arguments.kind != CALL_MANAGE && !request_context()->unasked;
    list_append(&mount->calls, &call.link);
    uplink_send(mount, &call.message);
    if (asked->arguments.kind == CALL_ACQUIRE || asked->arguments.kind == CALL_LOOKUP)
        condition_wait_interruptibly(&call.answered);
    else
        condition_wait(&call.answered);
    if (list_holds(&mount->calls, &call.link)) {
        list_remove(&mount->calls, &call.link);
        call.reply.error = -EINTR;
    }
    mount->head->counters.metadata_calls++;
    mount->head->counters.metadata_ns += clock_now() - began;
    if (once) {
        mount->slots_used &= ~(UINT64_C(1) << slot);
        condition_wake(&mount->slot_freed);
    }
    int error = call.reply.error;

    if (reply)
        *reply = call.reply;
    else
        WIRE_FREE(wire_reply, &call.reply);
    return error;
}

static void take_answer(struct mount *mount, wire_answer *answer)
{
    list_for_each (struct call, call, &mount->calls, link) {
        const wire_call *asked = &call->message.as.request.call;

        if (call->message.as.request.id != answer->id)
            continue;
        list_remove(&mount->calls, &call->link);
        call->reply = answer->reply;
        answer->reply = (wire_reply){0};
        tokens_take_grants(mount, asked, &call->reply);
        if (call->arrived && !call->reply.error)
            call->arrived(asked, &call->reply, call->context);
        tokens_settle_grants(mount, &call->reply);
        condition_wake(&call->answered);
        return;
    }
    /* Its caller was interrupted, but the server counts the tokens as ours. */
    tokens_take_grants(mount, &(wire_call){.arguments.kind = CALL_ACQUIRE}, &answer->reply);
    tokens_settle_grants(mount, &answer->reply);
}

static void set_phase(struct mount *mount, enum phase phase)
{
    if (mount->phase != phase)
        condition_wake(&mount->head->changed);
    mount->phase = phase;
}

static _Atomic uint64_t *lease_end(const struct mount *mount)
{
    return &mount->cache->shm.header->lease_ends[mount->index];
}

bool uplink_await_lease(struct mount *mount, enum patience patience)
{
    while (clock_now() >= *lease_end(mount)) {
        if (patience == TO_THE_END)
            condition_wait(&mount->leased);
        else if (!condition_wait_interruptibly(&mount->leased))
            return false;
    }
    return true;
}

static void ask_for_lease(struct mount *mount)
{
    if (!mount->leaving)
        uplink_send(mount, &(wire_upward){.kind = UP_RENEW,
                                          .as.renewal = {clock_now(), mount->latency_ns, mount->busy}});
    mount->busy = false;
}

static void take_lease(struct mount *mount, const wire_lease_grant *lease)
{
    if (!mount->leaving)
        *lease_end(mount) = MAX(*lease_end(mount), lease->asked_at + LEASE_DURATION);
    mount->latency_ns = (7 * mount->latency_ns + MIN(clock_now() - lease->asked_at, LEASE_DURATION)) / 8;
    mount->slow_heads = lease->slow_heads;
    condition_wake(&mount->leased);
    set_phase(mount, PHASE_SERVING);
}

static void renew_leases(void *argument)
{
    struct mount *mount = argument;

    for (; !mount->leaving; fiber_sleep(LEASE_RENEWAL)) {
        if (mount->channel &&
            clock_now() > MAX(mount->heard_at, volume_stalled_at(mount->volume)) + SILENCE_MAX)
            channel_shut(mount->channel);
        ask_for_lease(mount);
    }
}

static int hear(struct mount *mount, wire_downward *message)
{
    mount->heard_at = clock_now();
    switch (message->kind) {
    case DOWN_WELCOME:
        if (message->as.error == -ESTALE && !mount->leaving)
            halt("filesystem \"%s\": its metadata server has declared this head dead", mount->config.name);
        mount->welcomed |= !message->as.error;
        set_phase(mount, PHASE_RETARGET);
        watches_server_changed(mount);
        snapshot_barrier_end(mount);
        return message->as.error;
    case DOWN_ANSWER:
        while (disk_table_generation(&mount->volume->disk_table) < message->as.answer.disk_table)
            condition_wait(&mount->head->changed);
        take_answer(mount, &message->as.answer);
        break;
    case DOWN_RECALL:
        recall_start(mount, &message->as.recall);
        break;
    case DOWN_NOTICE:
        watches_hear(mount, &message->as.notice);
        break;
    case DOWN_LOCK_BROKEN:
        locks_broken(mount, &message->as.broken);
        break;
    case DOWN_BARRIER_END:
        snapshot_barrier_end(mount);
        break;
    case DOWN_VACATE:
        allocator_vacate_soon(mount, message->as.chunk);
        break;
    case DOWN_LEASE:
        take_lease(mount, &message->as.lease);
    }
    return 0;
}

/* The server reads what follows a hello only if it accepts it, so the held calls need not wait for the
 * welcome. */
static void say_hello(struct mount *mount, struct channel *channel)
{
    struct incarnation self = mount->head->setup.self;
    wire_upward message = {.kind = UP_HELLO,
                           .as.hello = {.filesystem = mount->config.id,
                                        .head = self.head.number,
                                        .life = self.life,
                                        .serial = mount->connection + 1,
                                        .resumed = mount->welcomed}};

    tokens_report(mount, &message.as.hello);
    allocator_report(mount, &message.as.hello);
    locks_report(mount, &message.as.hello);
    watches_report(mount, &message.as.hello);
    quota_reservations_report(mount, &message.as.hello);
    mount->channel = channel;
    mount->heard_at = clock_now();
    uplink_send(mount, &message);
    WIRE_FREE(wire_upward, &message);
    ask_for_lease(mount);
    list_for_each (struct call, call, &mount->calls, link)
        uplink_send(mount, &call->message);
}

static void converse(struct mount *mount, struct channel *channel)
{
    say_hello(mount, channel);
    for (int error = 0; !error;) {
        wire_downward message = {0};

        error = channel_receive(channel, NEVER, WIRE_CODEC(wire_downward), &message);
        if (!error) {
            error = hear(mount, &message);
            WIRE_FREE(wire_downward, &message);
        }
    }
    mount->channel = NULL;
    mount->link = NULL;
    mount->connection++;
    channel_free(channel);
    set_phase(mount, PHASE_DETARGET);
    tokens_server_lost(mount);
}

static struct incarnation elected(const struct mount *mount)
{
    return members_role(mount->head->members, mount->role).holder;
}

static void connect_once(struct mount *mount)
{
    struct head *head = mount->head;
    const struct peer_config *peer = &head->config.peers[mount->server.head.number];
    struct channel *channel;
    int error =
        loop_platform()->connect(loop_platform(), peer->address, clock_now() + CONNECT_TIMEOUT, &mount->link);

    if (!error) {
        uplink_follow_role(mount);
        error = channel_open(mount->link, head->setup.key, CHANNEL_CALLER, &head->counters.peers, &channel);
    }
    if (!error) {
        converse(mount, channel);
        return;
    }
    mount->link = NULL;
    if (error == -EACCES) {
        log_warning("head \"%s\" does not have this cluster's key", peer->name);
        fiber_sleep(SECOND);
    }
}

static void stay_connected(void *argument)
{
    struct mount *mount = argument;

    while (!mount->leaving) {
        mount->server = elected(mount);
        if (!mount->server.head.number) {
            set_phase(mount, PHASE_ELECT);
            condition_wait(&mount->head->changed);
            continue;
        }
        set_phase(mount, PHASE_RECONSTRUCT);
        connect_once(mount);
        if (incarnation_equal(mount->server, elected(mount)))
            fiber_sleep(RETRY_PAUSE);
    }
    condition_wake(&mount->head->changed);
}

void uplink_start(struct mount *mount)
{
    fiber_start(NULL, stay_connected, mount);
    fiber_start(NULL, renew_leases, mount);
    fiber_start(NULL, flush_behind, mount);
}

void uplink_follow_role(struct mount *mount)
{
    if (mount->link && !incarnation_equal(mount->server, elected(mount)))
        mount->link->shut(mount->link);
}

/* A goodbye that is lost only leaves this head's chunks in quarantine until it returns. */
void uplink_say_goodbye(struct mount *mount)
{
    uint64_t deadline = clock_now() + SILENCE_MAX;

    while (mount->welcomed && mount->phase != PHASE_SERVING &&
           condition_wait_until(&mount->head->changed, deadline))
        continue;
    mount->leaving = true;
    *lease_end(mount) = 0;
    uplink_send(mount, &(wire_upward){.kind = UP_GOODBYE});
    while (mount->channel && condition_wait_until(&mount->head->changed, deadline))
        continue;
}
