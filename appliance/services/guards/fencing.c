#include "appliance/services/guards/fencing.h"

#include <assert.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "appliance/config/paths.h"
#include "appliance/config/text.h"
#include "appliance/services/guards/quarantine.h"
#include "appliance/services/guards/reservations.h"
#include "appliance/services/quorum/quorum.h"
#include "appliance/services/replication/render.h"
#include "appliance/services/replication/replica.h"
#include "appliance/services/supervision/process.h"
#include "appliance/services/supervision/timer.h"
#include "base/log.h"

/* Long enough for a manager or a corosync to be restarted. */
#define GRACE (10 * SECOND)

struct target {
    uint64_t alive_at; /* 0: there is nothing to fence */
    uint64_t life;     /* of its lernasd, as known before it was lost */
    bool evicted;
    bool reset;
    struct process eviction;
    struct process agent;
};

static struct target targets[HEAD_MAX + 1];

static json_t *fence_of(struct head_id head)
{
    return rows_find_number(replica_table("fences"), "head", head.number);
}

/* An agent reads NAME=VALUE lines on its standard input, where a password is not seen by other processes. */
static void write_options(const char *path, const json_t *fence)
{
    char *text;
    size_t size;
    FILE *out = open_memstream(&text, &size);

    rows_for_each (option, json_object_get(fence, "options"))
        fprintf(out, "%s\n", json_string_value(option));
    if (*row_text(fence, "password"))
        fprintf(out, "password=%s\n", row_text(fence, "password"));
    fputs("action=reboot\n", out);
    fclose(out);
    render_text(path, text, 0600);
    free(text);
}

static bool run_agent(struct process *agent, struct head_id head, const json_t *fence)
{
    char *path = text_format(RUN_DIRECTORY "/fence-%u", head.number);

    write_options(path, fence);

    bool done =
        process_run_once(agent, COMMAND("sh", "-c", "exec \"$0\" <\"$1\"", row_text(fence, "agent"), path));

    if (done)
        unlink(path);
    free(path);
    return done;
}

static void fence_off(struct target *target, struct head_id head)
{
    const char *name = row_text(replica_head(head), "name");

    assert(quorum_leading() && target->alive_at); /* FENCE1 */
    if (!target->evicted && reservations_can_evict() && reservations_evict(&target->eviction, head)) {
        log_info("%s is evicted from the disks", name);
        target->evicted = true;
    }
    if (!target->reset && fence_of(head) && run_agent(&target->agent, head, fence_of(head))) {
        log_info("%s is fenced by %s", name, row_text(fence_of(head), "agent"));
        target->reset = true;
        quarantine_end((struct incarnation){head, target->life});
    }
}

/* An agent that has begun is left to finish: it may be half-way through a power cycle. */
static void stand_down(struct target *target, uint64_t alive_at)
{
    target->alive_at = alive_at;
    if (process_stop(&target->eviction, 0) && !target->agent.pid)
        *target =
            (struct target){alive_at, target->life, .eviction.name = "reservation", .agent.name = "fence"};
}

void fencing_reconcile(void)
{
    for (struct head_id head = {1}; head.number <= HEAD_MAX; head.number++) {
        struct target *target = &targets[head.number];

        if (!target->agent.pid && !target->reset && quarantine_life_of(head))
            target->life = quarantine_life_of(head);
        if (!quorum_held() || !replica_head(head) || quorum_state(head) == MEMBER_SHUT_DOWN)
            stand_down(target, 0);
        else if (quorum_state(head) != MEMBER_DEAD)
            stand_down(target, monotonic_now());
        else if (!target->alive_at || monotonic_now() - target->alive_at < GRACE ||
                 !members_settled(quorum_members()))
            continue;
        else if (quorum_leading())
            fence_off(target, head);
        else
            stand_down(target, 0);
    }
}

const char *fencing_state(void)
{
    for (unsigned head = 1; head <= HEAD_MAX; head++)
        if (targets[head].agent.failures || targets[head].eviction.failures)
            return "failing";
    return fence_of(replica_self()) ? "ready" : "off";
}
