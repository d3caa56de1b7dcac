/* CPG orders messages, but knows nothing of quorum; votequorum knows, but tells each process at its own
 * moment. So a view is agreed through CPG itself, in a round. A stance is a message in which a process tells
 * what its own votequorum has decided.
 *
 * RING1. A round opens at any change of processes or ring, and at any stance. All see that at the same point.
 * RING2. Each process sends one stance in a round, once its votequorum has judged the ring. The last stance
 *        ends the round, and the view is made from the stances alone.
 * RING3. Fragments that arrive in a round are dropped by all, and sent again after it. So a message is never
 *        delivered under a view that corosync has already given up.
 *
 * Messages are split into fragments here, because libcpg sleeps while it sends a large one.
 */
#include "membership/corosync.h"

#include <assert.h>
#include <corosync/cpg.h>
#include <corosync/votequorum.h>
#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/timerfd.h>
#include <unistd.h>

#include "base/log.h"
#include "base/macros.h"
#include "base/memory.h"
#include "membership/corosync_error.h"
#include "membership/head_set.h"
#include "membership/message.h"

/* corosync discards, and tells nobody, what its queue of about 1 MiB cannot take. The window stays far below.
 */
enum { FRAGMENT_BYTES = 16 << 10, WINDOW_FRAGMENTS = 8 };

/* Nothing signals the end of CS_ERR_TRY_AGAIN, so it is tried again after this long. */
#define RETRY_NS (5 * MILLISECOND)

struct outgoing {
    struct outgoing *next;
    size_t size;
    char data[];
};

struct incoming {
    char *data;
    size_t size;
};

struct corosync_group {
    struct group group;
    const struct group_events *events;
    void *context;
    struct cpg_name name;
    cpg_handle_t cpg;
    votequorum_handle_t votes;
    int epoll;
    int timer;
    int error; /* sticky */
    uint32_t node;
    bool joined;
    bool admitted;

    /* From the local votequorum. */
    group_stance facts;
    bool judged; /* `facts.quorate` is about `facts.ring` */
    bool voters_known;

    /* From CPG, and so the same on every member. */
    uint64_t ring;
    head_set ring_heads;
    head_set heads;
    bool heads_ambiguous; /* it has two processes of one head, of which the newer is about to leave */
    bool in_round;
    head_set heard;
    struct group_view next_view;

    group_stance said;
    bool stance_in_flight;
    struct incoming incoming[HEAD_MAX + 1];

    /* A message stays queued until it has come back. */
    struct outgoing *queue;
    struct outgoing **queue_end;
    struct outgoing *sending;
    size_t sending_offset;
    unsigned fragments_in_flight;
};

static struct corosync_group *of_group(const struct group *group)
{
    return CONTAINER_OF(group, struct corosync_group, group);
}

static struct corosync_group *of_cpg(cpg_handle_t handle)
{
    void *context = NULL;

    cpg_context_get(handle, &context);
    return context;
}

static struct corosync_group *of_votes(votequorum_handle_t handle)
{
    void *context = NULL;

    votequorum_context_get(handle, &context);
    return context;
}

static void wake_after(const struct corosync_group *self, uint64_t delay_ns)
{
    struct itimerspec when = {.it_value.tv_nsec = (long)delay_ns};

    timerfd_settime(self->timer, 0, &when, NULL);
}

/* Whether a call to corosync went through. If not, it is either tried again soon or fatal. */
static bool went_through(struct corosync_group *self, cs_error_t result)
{
    if (result == CS_ERR_TRY_AGAIN)
        wake_after(self, RETRY_NS);
    else if (result != CS_OK && !self->error)
        self->error = corosync_errno(result);
    return result == CS_OK;
}

/* ---- Rounds ---- */

static void open_round(struct corosync_group *self)
{
    self->in_round = true;
    self->heard = 0;
    self->next_view = (struct group_view){.ring = self->ring, .quorate = true};
    self->sending = self->queue;
    self->sending_offset = 0;
    for (unsigned head = 1; head <= HEAD_MAX; head++) {
        free(self->incoming[head].data);
        self->incoming[head] = (struct incoming){0};
    }
}

static void end_round(struct corosync_group *self)
{
    struct group_view *view = &self->next_view;

    assert(self->in_round && self->heard == self->heads); /* RING2 */
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++)
        if (head_set_has(self->heads, head))
            view->heads[view->count++] = head;
    self->in_round = false;
    self->facts.last_change = view->change;
    self->events->view(self->context, view);
}

static void take_stance(struct corosync_group *self, struct head_id sender, const group_stance *stance)
{
    struct group_view *view = &self->next_view;

    if (!self->in_round)
        open_round(self);
    if (stance->ring != self->ring || self->heads_ambiguous)
        return;
    self->heard |= head_bit(sender);
    view->change = MAX(view->change, stance->last_change + 1);
    view->voters = MAX(view->voters, stance->voters);
    view->quorate &= stance->quorate != 0;
    if (self->heard == self->heads)
        end_round(self);
}

static void take_fragment(struct corosync_group *self, struct head_id sender, const group_fragment *fragment)
{
    struct incoming *incoming = &self->incoming[sender.number];

    incoming->data = memory_resize(incoming->data, incoming->size + COUNT(fragment, data));
    if (COUNT(fragment, data))
        memcpy(incoming->data + incoming->size, ITEMS(fragment, data), COUNT(fragment, data));
    incoming->size += COUNT(fragment, data);
    if (!fragment->last)
        return;
    if (sender.number == self->node) {
        struct outgoing *delivered = self->queue;

        self->queue = delivered->next;
        if (!self->queue)
            self->queue_end = &self->queue;
        free(delivered);
    }
    self->events->message(self->context, sender, incoming->data, incoming->size);
    free(incoming->data);
    *incoming = (struct incoming){0};
}

/* ---- Events from corosync ---- */

static void on_frame(cpg_handle_t handle, const struct cpg_name *name, uint32_t node, uint32_t pid,
                     void *data, size_t size)
{
    struct corosync_group *self = of_cpg(handle);
    struct head_id sender = {node};
    bool own = node == self->node && pid == (uint32_t)getpid();
    group_frame frame = {0};

    (void)name;
    if (self->error || !head_set_has(self->heads, sender) ||
        !message_decode(WIRE_CODEC(group_frame), data, size, &frame))
        return;
    if (frame.kind == FRAME_STANCE) {
        if (own)
            self->stance_in_flight = false;
        take_stance(self, sender, &frame.group_frame_u.stance);
    } else if (frame.kind == FRAME_FRAGMENT) {
        if (own)
            self->fragments_in_flight--;
        if (!self->in_round)
            take_fragment(self, sender, &frame.group_frame_u.fragment);
    }
    WIRE_FREE(group_frame, &frame);
}

static void on_processes(cpg_handle_t handle, const struct cpg_name *name, const struct cpg_address *members,
                         size_t count, const struct cpg_address *left, size_t left_count,
                         const struct cpg_address *joined, size_t joined_count)
{
    struct corosync_group *self = of_cpg(handle);
    head_set doubled = 0;

    (void)name, (void)left, (void)left_count, (void)joined, (void)joined_count;
    self->heads = 0;
    for (size_t i = 0; i < count; i++) {
        head_set bit = head_bit((struct head_id){members[i].nodeid});

        doubled |= self->heads & bit;
        self->heads |= bit;
    }
    if (!self->admitted && head_set_has(doubled, (struct head_id){self->node})) {
        log_error("corosync: another process on this head is already in group \"%s\"", self->name.value);
        self->error = -EEXIST;
    }
    self->admitted = true;
    self->heads_ambiguous = doubled != 0;
    open_round(self);
}

static void on_cpg_ring(cpg_handle_t handle, struct cpg_ring_id ring, uint32_t count, const uint32_t *nodes)
{
    struct corosync_group *self = of_cpg(handle);

    self->ring = ring.seq;
    self->ring_heads = 0;
    for (uint32_t i = 0; i < count; i++)
        self->ring_heads |= head_bit((struct head_id){nodes[i]});
    open_round(self);
}

/* votequorum names a ring first, and judges it later: after the tie-breaker has spoken, if there is one. */
static void on_votes_ring(votequorum_handle_t handle, uint64_t context, votequorum_ring_id_t ring,
                          uint32_t count,
                          uint32_t *nodes) // NOLINT(readability-non-const-parameter): corosync's type
{
    struct corosync_group *self = of_votes(handle);

    (void)context, (void)count, (void)nodes;
    self->facts.ring = ring.seq;
    self->judged = false;
}

static void on_quorum(votequorum_handle_t handle, uint64_t context, uint32_t quorate, uint32_t count,
                      votequorum_node_t *nodes)
{
    struct corosync_group *self = of_votes(handle);

    (void)context, (void)count, (void)nodes;
    self->facts.quorate = quorate != 0;
    self->judged = true;
    self->voters_known = false;
}

static void on_expected_votes(votequorum_handle_t handle, uint64_t context, uint32_t votes)
{
    (void)context, (void)votes;
    of_votes(handle)->voters_known = false;
}

/* ---- Sending ---- */

static bool send_frame(struct corosync_group *self, const group_frame *frame)
{
    struct iovec bytes;

    bytes.iov_base = message_encode(WIRE_CODEC(group_frame), frame, &bytes.iov_len);

    cs_error_t result = cpg_mcast_joined(self->cpg, CPG_TYPE_AGREED, &bytes, 1);

    free(bytes.iov_base);
    return went_through(self, result);
}

static void count_voters(struct corosync_group *self)
{
    struct votequorum_info info;

    if (!went_through(self, votequorum_getinfo(self->votes, self->node, &info)))
        return;
    self->facts.voters = info.node_expected_votes - info.qdevice_votes;
    self->voters_known = true;
}

static bool stance_due(const struct corosync_group *self)
{
    if (self->stance_in_flight || self->heads_ambiguous || !self->judged || !self->voters_known ||
        self->facts.ring != self->ring)
        return false;
    if (self->in_round)
        return !head_set_has(self->heard, (struct head_id){self->node});
    return self->facts.quorate != self->said.quorate || self->facts.voters != self->said.voters;
}

static bool send_fragment(struct corosync_group *self)
{
    struct outgoing *message = self->sending;
    size_t size = MIN(message->size - self->sending_offset, FRAGMENT_BYTES);
    bool last = self->sending_offset + size == message->size;
    group_frame frame = {FRAME_FRAGMENT,
                         {.fragment = {last, {(u_int)size, message->data + self->sending_offset}}}};

    assert(!self->in_round && self->fragments_in_flight < WINDOW_FRAGMENTS);
    if (!send_frame(self, &frame))
        return false;
    self->fragments_in_flight++;
    self->sending = last ? message->next : message;
    self->sending_offset = last ? 0 : self->sending_offset + size;
    return true;
}

static void send_what_is_due(struct corosync_group *self)
{
    if (self->events && !self->joined)
        self->joined = went_through(self, cpg_join(self->cpg, &self->name));
    if (!self->admitted || self->error)
        return;
    if (!self->voters_known)
        count_voters(self);
    if (stance_due(self) && send_frame(self, &(group_frame){FRAME_STANCE, {.stance = self->facts}})) {
        self->said = self->facts;
        self->stance_in_flight = true;
    }
    while (self->sending && !self->in_round && !self->stance_in_flight &&
           self->fragments_in_flight < WINDOW_FRAGMENTS)
        if (!send_fragment(self))
            break;
}

/* ---- The group's interface ---- */

static void join(struct group *group, const struct group_events *events, void *context)
{
    struct corosync_group *self = of_group(group);

    self->events = events;
    self->context = context;
    wake_after(self, 1);
}

static void enqueue(struct group *group, const void *data, size_t size)
{
    struct corosync_group *self = of_group(group);
    struct outgoing *message = memory_new(sizeof(*message) + size);

    message->size = size;
    if (size)
        memcpy(message->data, data, size);
    *self->queue_end = message;
    self->queue_end = &message->next;
    if (!self->sending)
        self->sending = message;
    wake_after(self, 1);
}

int corosync_group_dispatch(struct group *group)
{
    struct corosync_group *self = of_group(group);

    if (!self->error)
        went_through(self, votequorum_dispatch(self->votes, CS_DISPATCH_ALL));
    if (!self->error)
        went_through(self, cpg_dispatch(self->cpg, CS_DISPATCH_ALL));
    wake_after(self, 0);
    if (!self->error)
        send_what_is_due(self);
    return self->error;
}

int corosync_group_descriptor(const struct group *group)
{
    return of_group(group)->epoll;
}

head_set corosync_group_ring(const struct group *group)
{
    return of_group(group)->ring_heads;
}

static cs_error_t connect_to_corosync(struct corosync_group *self, int *cpg_descriptor, int *votes_descriptor)
{
    cpg_model_v1_data_t model = {
        .model = CPG_MODEL_V1,
        .cpg_deliver_fn = on_frame,
        .cpg_confchg_fn = on_processes,
        .cpg_totem_confchg_fn = on_cpg_ring,
        .flags = CPG_MODEL_V1_DELIVER_INITIAL_TOTEM_CONF,
    };
    votequorum_callbacks_t callbacks = {on_quorum, on_expected_votes, on_votes_ring};
    cs_error_t result = cpg_model_initialize(&self->cpg, CPG_MODEL_V1, (cpg_model_data_t *)&model, self);

    if (result == CS_OK)
        result = cpg_local_get(self->cpg, &self->node);
    if (result == CS_OK)
        result = cpg_fd_get(self->cpg, cpg_descriptor);
    if (result == CS_OK)
        result = votequorum_initialize(&self->votes, &callbacks);
    if (result == CS_OK)
        result = votequorum_context_set(self->votes, self);
    if (result == CS_OK)
        result = votequorum_trackstart(self->votes, 0, CS_TRACK_CHANGES);
    if (result == CS_OK)
        result = votequorum_fd_get(self->votes, votes_descriptor);
    return result;
}

static int start(struct corosync_group *self)
{
    int descriptors[] = {self->timer, -1, -1};

    if (self->epoll < 0 || self->timer < 0)
        return -EMFILE;

    int error = corosync_errno(connect_to_corosync(self, &descriptors[1], &descriptors[2]));

    if (error)
        return error;
    if (!head_id_valid((struct head_id){self->node})) {
        log_error("corosync: this node's id is %u, but a head's must be 1 to %d", self->node, HEAD_MAX);
        return -ERANGE;
    }
    for (size_t i = 0; i < COUNT_OF(descriptors); i++)
        if (epoll_ctl(self->epoll, EPOLL_CTL_ADD, descriptors[i], &(struct epoll_event){.events = EPOLLIN}))
            return -errno;
    return 0;
}

int corosync_group_open(const char *name, struct group **group)
{
    if (strlen(name) >= CPG_MAX_NAME_LENGTH)
        return -ENAMETOOLONG;

    struct corosync_group *self = memory_new(sizeof(*self));

    self->group = (struct group){.join = join, .send = enqueue};
    self->name.length = (uint32_t)strlen(name);
    memcpy(self->name.value, name, self->name.length);
    self->queue_end = &self->queue;
    self->epoll = epoll_create1(EPOLL_CLOEXEC);
    self->timer = timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC);

    int error = start(self);

    if (error)
        corosync_group_close(&self->group);
    else
        *group = &self->group;
    return error;
}

void corosync_group_close(struct group *group)
{
    if (!group)
        return;

    struct corosync_group *self = of_group(group);

    if (self->votes)
        votequorum_finalize(self->votes);
    if (self->cpg)
        cpg_finalize(self->cpg);
    for (unsigned head = 1; head <= HEAD_MAX; head++)
        free(self->incoming[head].data);
    for (struct outgoing *next; self->queue; self->queue = next) {
        next = self->queue->next;
        free(self->queue);
    }
    close(self->timer);
    close(self->epoll);
    free(self);
}
