#include "membership/polls.h"

#include <stdlib.h>

#include "base/loop.h"
#include "base/memory.h"
#include "membership/message.h"
#include "rpc/poll.h"

/* Long enough for an examiner to give up on a disk that hangs. */
#define POLL_PATIENCE (5 * SECOND)

struct polls {
    struct group *group;
    struct head_id self;
    poll_examiner *examine;
    void *context;
    head_set members;
    struct list open;
    struct condition changed;
};

struct poll {
    struct list_link link;
    uint64_t serial;
    head_set answered;
    struct poll_result result;
};

struct question {
    struct polls *polls;
    poll_message message;
};

static void answer(void *argument)
{
    struct question *question = argument;
    struct polls *polls = question->polls;
    poll_message *message = &question->message;

    message->answers = true;
    message->size = polls->examine(polls->context, message->volume, message->disk);
    message_send(polls->group, WIRE_CODEC(poll_message), message);
    free(question);
}

static void hear(void *context, struct head_id sender, const void *data, size_t size)
{
    struct question question = {.polls = context};
    const poll_message *message = &question.message;

    if (!message_decode(WIRE_CODEC(poll_message), data, size, &question.message))
        return;
    if (!message->answers) {
        fiber_start(NULL, answer, memory_copy(&question, sizeof question));
        return;
    }
    list_for_each (struct poll, poll, &question.polls->open, link) {
        if (message->asker != question.polls->self.number || message->serial != poll->serial)
            continue;
        poll->answered |= head_bit(sender);
        if (message->size) {
            poll->result.able |= head_bit(sender);
            poll->result.size = MIN(poll->result.size, message->size);
        }
        condition_wake(&question.polls->changed);
    }
}

static void see_view(void *context, const struct group_view *view)
{
    struct polls *polls = context;

    polls->members = head_set_of_view(view);
    condition_wake(&polls->changed);
}

struct polls *polls_open(struct group *group, struct head_id self, poll_examiner *examine, void *context)
{
    static const struct group_events events = {see_view, hear};
    struct polls *polls = memory_new(sizeof *polls);

    *polls = (struct polls){.group = group, .self = self, .examine = examine, .context = context};
    group->join(group, &events, polls);
    return polls;
}

struct poll_result polls_ask(struct polls *polls, uint64_t volume, uint64_t disk)
{
    struct poll poll = {.serial = random_number(), .result = {.asked = polls->members, .size = UINT64_MAX}};
    uint64_t deadline = clock_now() + POLL_PATIENCE;

    list_append(&polls->open, &poll.link);
    message_send(
        polls->group, WIRE_CODEC(poll_message),
        &(poll_message){.asker = polls->self.number, .serial = poll.serial, .volume = volume, .disk = disk});
    while (poll.result.asked & polls->members & ~poll.answered &&
           condition_wait_until(&polls->changed, deadline))
        continue;
    list_remove(&polls->open, &poll.link);
    return poll.result;
}

head_set polls_members(const struct polls *polls)
{
    return polls->members;
}
