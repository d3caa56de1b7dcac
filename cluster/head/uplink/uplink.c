#include "head/uplink/uplink.h"

#include <errno.h>

#include "base/log.h"
#include "base/memory.h"
#include "head/mount/config.h"
#include "head/mount/mount.h"
#include "head/uplink/phase.h"
#include "membership/release.h"
#include "rpc/names.h"

#define CONNECT_TIMEOUT (500 * MILLISECOND)
#define RETRY_PAUSE (10 * MILLISECOND)
/* A connection can die while its server stays a member. Leases are answered many times in this long,
 * unless the disks stall. */
#define SILENCE_MAX (3 * SECOND)

/* Calls that may wait for a recall never get the last slots, which a flush needs to answer one. */
enum { FLUSH_SLOTS = 16 };

struct uplink {
    const struct uplink_hooks *hooks;
    enum phase phase;
    struct incarnation server;
    struct link *link;
    struct channel *channel; /* set from the hello on */
    uint64_t connection;
    uint64_t heard_at;
    bool welcomed; /* by some server, in this life */

    struct list calls;
    uint64_t last_call;
    uint64_t slots_used;
    struct condition slot_freed;

    _Atomic uint64_t *lease_end;
    struct condition leased;
    uint64_t latency_ns;
    head_set slow_heads;
    bool busy; /* since the last renewal */
};

struct call {
    struct list_link link;
    wire_upward message;
    wire_reply reply;
    answer_hook *arrived;
    void *context;
    struct condition answered;
};

struct uplink *uplink_new(const struct uplink_hooks *hooks, _Atomic uint64_t *lease_end)
{
    return memory_copy(&(struct uplink){.hooks = hooks, .phase = PHASE_ELECT, .lease_end = lease_end},
                       sizeof(struct uplink));
}

struct uplink_status uplink_status(const struct mount *mount)
{
    const struct uplink *uplink = mount->uplink;

    return (struct uplink_status){uplink->phase, uplink->server.head, uplink->connection, uplink->calls.count,
                                  uplink->slow_heads};
}

void uplink_note_busy(struct mount *mount)
{
    if (!request_context()->unasked)
        mount->uplink->busy = true;
}

void uplink_send(struct mount *mount, const wire_upward *message)
{
    if (mount->uplink->channel)
        channel_send(mount->uplink->channel, WIRE_CODEC(wire_upward), message);
}

int uplink_require_level(struct mount *mount, uint32_t level)
{
    if (members_level(mount->head->members, "filesystem") < level &&
        !uplink_await_lease(mount, INTERRUPTIBLY))
        return -EINTR;
    return members_level(mount->head->members, "filesystem") < level ? -EOPNOTSUPP : 0;
}

static bool server_is_older(const struct mount *mount, uint32_t level)
{
    return mount->uplink->channel &&
           members_level_of(mount->head->members, mount->uplink->server.head, "filesystem") < level;
}

static void send_call(struct mount *mount, struct call *call)
{
    wire_call *asked = &call->message.as.request.call;

    if (asked->receipt.client && server_is_older(mount, LEVEL_RECEIPTS))
        asked->receipt.client = 0;
    if (asked->origin.told && server_is_older(mount, LEVEL_AUDIT))
        asked->origin.told = false;
    uplink_send(mount, &call->message);
}

static unsigned take_slot(struct mount *mount, wire_call_kind kind)
{
    struct uplink *uplink = mount->uplink;
    uint64_t usable = kind == CALL_COMMIT || kind == CALL_PUNCH ? UINT64_MAX : UINT64_MAX >> FLUSH_SLOTS;

    while (!(usable & ~uplink->slots_used))
        condition_wait(&uplink->slot_freed);
    unsigned slot = (unsigned)__builtin_ctzll(~uplink->slots_used);

    assert(usable >> slot & 1);
    uplink->slots_used |= UINT64_C(1) << slot;
    return slot;
}

int uplink_call(struct mount *mount, const wire_call *asked, wire_reply *reply, answer_hook *arrived,
                void *context)
{
    struct uplink *uplink = mount->uplink;
    bool once = call_takes_effect_once(asked->arguments.kind);
    unsigned slot = once ? take_slot(mount, asked->arguments.kind) : 0;
    struct call call = {
        .message = {.kind = UP_REQUEST,
                    .as.request = {++uplink->last_call, slot, request_context()->trace,
                                   request_context()->foreign, *asked}},
        .arrived = arrived,
        .context = context,
    };

    uint64_t began = clock_now();

    if (once && asked->arguments.kind != CALL_MANAGE)
        uplink_note_busy(mount);
    list_append(&uplink->calls, &call.link);
    send_call(mount, &call);
    if (asked->arguments.kind == CALL_ACQUIRE || asked->arguments.kind == CALL_LOOKUP)
        condition_wait_interruptibly(&call.answered);
    else
        condition_wait(&call.answered);
    if (list_holds(&uplink->calls, &call.link)) {
        list_remove(&uplink->calls, &call.link);
        call.reply.error = -EINTR;
    }
    mount->head->counters.metadata_calls++;
    mount->head->counters.metadata_ns += clock_now() - began;
    if (once) {
        uplink->slots_used &= ~(UINT64_C(1) << slot);
        condition_wake(&uplink->slot_freed);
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
    struct uplink *uplink = mount->uplink;

    list_for_each (struct call, call, &uplink->calls, link) {
        const wire_call *asked = &call->message.as.request.call;

        if (call->message.as.request.id != answer->id)
            continue;
        list_remove(&uplink->calls, &call->link);
        call->reply = answer->reply;
        answer->reply = (wire_reply){0};
        uplink->hooks->take_grants(mount, asked, &call->reply);
        if (call->arrived && !call->reply.error)
            call->arrived(asked, &call->reply, call->context);
        uplink->hooks->settle_grants(mount, &call->reply);
        condition_wake(&call->answered);
        return;
    }
    /* Its caller was interrupted, but the server counts the tokens as ours. */
    uplink->hooks->take_grants(mount, &(wire_call){.arguments.kind = CALL_ACQUIRE}, &answer->reply);
    uplink->hooks->settle_grants(mount, &answer->reply);
}

static void set_phase(struct mount *mount, enum phase phase)
{
    if (mount->uplink->phase != phase)
        condition_wake(&mount->head->changed);
    mount->uplink->phase = phase;
}

bool uplink_await_lease(struct mount *mount, enum lease_wait wait)
{
    struct uplink *uplink = mount->uplink;

    while (clock_now() >= *uplink->lease_end) {
        if (wait == TO_THE_END)
            condition_wait(&uplink->leased);
        else if (!condition_wait_interruptibly(&uplink->leased))
            return false;
    }
    return true;
}

static void ask_for_lease(struct mount *mount)
{
    struct uplink *uplink = mount->uplink;

    if (!mount->leaving)
        uplink_send(mount, &(wire_upward){.kind = UP_RENEW,
                                          .as.renewal = {clock_now(), uplink->latency_ns, uplink->busy}});
    uplink->busy = false;
}

static void take_lease(struct mount *mount, const wire_lease_grant *lease)
{
    struct uplink *uplink = mount->uplink;

    if (!mount->leaving)
        *uplink->lease_end = MAX(*uplink->lease_end, lease->asked_at + LEASE_DURATION);
    uplink->latency_ns = (7 * uplink->latency_ns + MIN(clock_now() - lease->asked_at, LEASE_DURATION)) / 8;
    uplink->slow_heads = lease->slow_heads;
    condition_wake(&uplink->leased);
    set_phase(mount, PHASE_SERVING);
}

static void renew_leases(void *argument)
{
    struct mount *mount = argument;
    struct uplink *uplink = mount->uplink;

    for (; !mount->leaving; fiber_sleep(LEASE_RENEWAL)) {
        if (uplink->channel &&
            clock_now() > MAX(uplink->heard_at, volume_stalled_at(mount->volume)) + SILENCE_MAX)
            channel_shut(uplink->channel);
        ask_for_lease(mount);
    }
}

static int take_message(struct mount *mount, wire_downward *message)
{
    struct uplink *uplink = mount->uplink;

    uplink->heard_at = clock_now();
    switch (message->kind) {
    case DOWN_WELCOME:
        if (message->as.error == -ESTALE && !mount->leaving)
            halt("filesystem \"%s\": its metadata server has declared this head dead", mount->config.name);
        uplink->welcomed |= !message->as.error;
        set_phase(mount, PHASE_RETARGET);
        uplink->hooks->message(mount, message);
        return message->as.error;
    case DOWN_ANSWER:
        while (disk_table_generation(&mount->volume->disk_table) < message->as.answer.disk_table)
            condition_wait(&mount->head->changed);
        take_answer(mount, &message->as.answer);
        break;
    case DOWN_LEASE:
        take_lease(mount, &message->as.lease);
        break;
    default:
        uplink->hooks->message(mount, message);
    }
    return 0;
}

/* The server reads what follows a hello only if it accepts it, so the held calls need not wait for the
 * welcome. */
static void say_hello(struct mount *mount, struct channel *channel)
{
    struct uplink *uplink = mount->uplink;
    struct incarnation self = mount->head->setup.self;
    wire_upward message = {.kind = UP_HELLO,
                           .as.hello = {.filesystem = mount->config.id,
                                        .head = self.head.number,
                                        .life = self.life,
                                        .serial = uplink->connection + 1,
                                        .resumed = uplink->welcomed}};

    uplink->hooks->report(mount, &message.as.hello);
    uplink->channel = channel;
    uplink->heard_at = clock_now();
    uplink_send(mount, &message);
    WIRE_FREE(wire_upward, &message);
    ask_for_lease(mount);
    list_for_each (struct call, call, &uplink->calls, link)
        send_call(mount, call);
}

static void converse(struct mount *mount, struct channel *channel)
{
    struct uplink *uplink = mount->uplink;

    say_hello(mount, channel);
    for (int error = 0; !error;) {
        wire_downward message = {0};

        error = channel_receive(channel, NEVER, WIRE_CODEC(wire_downward), &message);
        if (!error) {
            error = take_message(mount, &message);
            WIRE_FREE(wire_downward, &message);
        }
    }
    uplink->channel = NULL;
    uplink->link = NULL;
    uplink->connection++;
    channel_free(channel);
    set_phase(mount, PHASE_DETARGET);
    uplink->hooks->disconnected(mount);
}

static struct incarnation elected(const struct mount *mount)
{
    return members_role(mount->head->members, mount->role).holder;
}

static void connect_once(struct mount *mount)
{
    struct uplink *uplink = mount->uplink;
    struct head *head = mount->head;
    const struct peer_config *peer = &head->config.peers[uplink->server.head.number];
    struct channel *channel;
    int error = loop_platform()->connect(loop_platform(), peer->address, clock_now() + CONNECT_TIMEOUT,
                                         &uplink->link);

    if (!error) {
        uplink_follow_role(mount);
        error = channel_open(uplink->link, head->setup.key, CHANNEL_CALLER, &head->counters.peers, &channel);
    }
    if (!error) {
        converse(mount, channel);
        return;
    }
    uplink->link = NULL;
    if (error == -EACCES) {
        log_warning("head \"%s\" does not have this cluster's key", peer->name);
        fiber_sleep(SECOND);
    }
}

static void stay_connected(void *argument)
{
    struct mount *mount = argument;
    struct uplink *uplink = mount->uplink;

    while (!mount->leaving) {
        uplink->server = elected(mount);
        if (!uplink->server.head.number) {
            set_phase(mount, PHASE_ELECT);
            condition_wait(&mount->head->changed);
            continue;
        }
        set_phase(mount, PHASE_RECONSTRUCT);
        connect_once(mount);
        if (incarnation_equal(uplink->server, elected(mount)))
            fiber_sleep(RETRY_PAUSE);
    }
    condition_wake(&mount->head->changed);
}

void uplink_start(struct mount *mount)
{
    fiber_start(NULL, stay_connected, mount);
    fiber_start(NULL, renew_leases, mount);
}

void uplink_follow_role(struct mount *mount)
{
    struct uplink *uplink = mount->uplink;

    if (uplink->link && !incarnation_equal(uplink->server, elected(mount)))
        uplink->link->shut(uplink->link);
}

/* A goodbye that is lost only leaves this head's chunks in quarantine until it returns. */
void uplink_say_goodbye(struct mount *mount)
{
    struct uplink *uplink = mount->uplink;
    uint64_t deadline = clock_now() + SILENCE_MAX;

    while (uplink->welcomed && uplink->phase != PHASE_SERVING &&
           condition_wait_until(&mount->head->changed, deadline))
        continue;
    mount->leaving = true;
    *uplink->lease_end = 0;
    uplink_send(mount, &(wire_upward){.kind = UP_GOODBYE});
    while (uplink->channel && condition_wait_until(&mount->head->changed, deadline))
        continue;
}
