#include "membership/quorum_device.h"

#include <corosync/votequorum.h>
#include <poll.h>
#include <string.h>
#include <time.h>

#include "base/log.h"
#include "membership/corosync_error.h"
#include "membership/tie_break.h"

static const char DEVICE_NAME[] = "lernas";

/* Between cycles: while the vote is open, and once it is decided. */
enum { CONTEST_MS = 20, STEADY_MS = 500 };

struct device {
    const struct quorum_device_setup *setup;
    votequorum_handle_t votes;
    votequorum_ring_id_t ring;
    bool had_company;
    struct tie_break tie;
    enum tie_verdict verdict;
};

/* This clock runs on while the machine is suspended, as the other head's does. */
static uint64_t now_ns(void)
{
    struct timespec now;

    clock_gettime(CLOCK_BOOTTIME, &now);
    return (uint64_t)now.tv_sec * SECOND + (uint64_t)now.tv_nsec;
}

/* A head that has just started must not snatch the vote from one that is serving. */
static void on_ring(votequorum_handle_t handle, uint64_t context, votequorum_ring_id_t ring, uint32_t count,
                    uint32_t *nodes)
{
    struct device *device = NULL;

    (void)context, (void)nodes;
    votequorum_context_get(handle, (void **)&device);
    device->ring = ring;
    device->had_company |= count > 1;
    tie_break_restart(&device->tie, count == 1,
                      !device->had_company || !device->setup->reachable(device->setup->context), now_ns());
}

/* A ring that has just ended makes corosync answer CS_ERR_MESSAGE_ERROR; the next is on its way. */
static int cast(struct device *device, bool vote)
{
    cs_error_t result = votequorum_qdevice_poll(device->votes, DEVICE_NAME, vote, device->ring);

    return result == CS_ERR_MESSAGE_ERROR || result == CS_ERR_TRY_AGAIN ? 0 : corosync_errno(result);
}

/* Two connected heads need no vote, and must not wait for a slow disk to hear so. */
static int run_cycle(struct device *device)
{
    vote_bid bids[HEAD_MAX + 1];
    uint64_t written_ns = now_ns();
    int error = device->tie.alone ? 0 : cast(device, false);

    if (!error)
        error = quorum_disk_exchange_bids(device->setup->disk, &device->tie.own, bids);
    if (error)
        return error;

    enum tie_verdict verdict = tie_break_decide(&device->tie, bids, written_ns, now_ns());

    if (device->tie.alone && verdict != device->verdict && verdict != TIE_UNDECIDED)
        log_info("tie-breaker: %s head has the deciding vote", verdict == TIE_WON ? "this" : "the other");
    device->verdict = verdict;
    return device->tie.alone && verdict != TIE_UNDECIDED ? cast(device, verdict == TIE_WON) : 0;
}

static int serve(struct device *device)
{
    struct pollfd watched[] = {{.fd = device->setup->stop_descriptor, .events = POLLIN}, {.events = POLLIN}};
    int error = corosync_errno(votequorum_fd_get(device->votes, &watched[1].fd));

    while (!error && !watched[0].revents) {
        error = corosync_errno(votequorum_dispatch(device->votes, CS_DISPATCH_ALL));
        if (!error)
            error = run_cycle(device);
        if (error)
            break;
        device->setup->cycled(device->setup->context, device->verdict == TIE_WON);
        (void)poll(watched, COUNT_OF(watched), device->verdict == TIE_UNDECIDED ? CONTEST_MS : STEADY_MS);
    }
    return error;
}

/* The bid is cleared only once corosync has let go of the vote, or is gone itself. */
static void give_back(struct device *device)
{
    vote_bid bids[HEAD_MAX + 1];
    cs_error_t result = votequorum_qdevice_unregister(device->votes, DEVICE_NAME);

    tie_break_restart(&device->tie, false, false, 0);
    if (result != CS_ERR_TRY_AGAIN)
        (void)quorum_disk_exchange_bids(device->setup->disk, &device->tie.own, bids);
}

/* An earlier life may have left its vote cast and its bid standing. Claiming at once keeps both unbroken. */
static void take_up_earlier_vote(struct device *device)
{
    struct votequorum_info info;

    if (votequorum_getinfo(device->votes, device->setup->self.number, &info) == CS_OK &&
        (info.flags & VOTEQUORUM_INFO_QDEVICE_CAST_VOTE))
        device->tie.own.state = BID_CLAIMING;
}

int quorum_device_run(const struct quorum_device_setup *setup)
{
    struct device device = {.setup = setup};
    votequorum_callbacks_t callbacks = {.votequorum_nodelist_notify_fn = on_ring};
    int error = corosync_errno(votequorum_initialize(&device.votes, &callbacks));

    if (error)
        return error;
    tie_break_init(&device.tie, setup->self, now_ns());
    take_up_earlier_vote(&device);
    votequorum_context_set(device.votes, &device);
    error = corosync_errno(votequorum_trackstart(device.votes, 0, CS_TRACK_CHANGES));
    if (!error)
        error = corosync_errno(votequorum_qdevice_register(device.votes, DEVICE_NAME));
    if (!error) {
        error = serve(&device);
        give_back(&device);
    }
    votequorum_finalize(device.votes);
    return error;
}
