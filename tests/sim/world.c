/* Time, chance, and the machines' lives. */
#include "world.h"

#include <inttypes.h>
#include <setjmp.h>
#include <sodium.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>

#include "base/checksum.h"
#include "base/log.h"
#include "base/memory.h"
#include "common/fold.h"

/* No story is this long, so one that gets here is stuck. */
#define TIME_MAX (1200 * SECOND)
#define WALL_EPOCH (1800000000 * SECOND)

enum { VERIFY_EVERY = 61 };

/* The sanitizers make a story up to ten times as slow. */
#ifdef SANITIZED
enum { CPU_SECONDS_MAX = 300 };
#else
enum { CPU_SECONDS_MAX = 30 };
#endif

struct event {
    struct list_link link;
    uint64_t at;
    struct machine *machine;
    uint64_t life;
    void (*run)(void *);
    void *argument;
};

struct job {
    struct list_link link;
    struct machine *machine;
    void (*work)(void *);
    void *argument;
    bool done;
    struct condition ended;
};

struct world world;

static struct list events; /* soonest first */
static struct list jobs;
static struct machine *running;
static jmp_buf escape;
static uint64_t story_seed;
static uint64_t chance;
static uint64_t events_run;
static uint64_t fingerprint;

uint64_t pick(uint64_t low, uint64_t high)
{
    uint64_t number = hash_pair(hash_pair(story_seed, ++chance), story_seed);

    return high - low == UINT64_MAX ? number : low + number % (high - low + 1);
}

uint64_t world_seed(void)
{
    return story_seed;
}

void world_part_ways(void)
{
    chance += UINT64_C(1) << 48;
}

void world_record(uint64_t place, const void *data, size_t size)
{
    if (world.fingerprinted)
        fingerprint = hash_pair(hash_pair(fingerprint, world.now), hash_pair(place, checksum(data, size)));
}

void world_fail(const char *format, ...)
{
    va_list arguments;

    fprintf(stderr, "LERNAS_SEED=%" PRIu64 " fails at %.6f s: ", story_seed, (double)world.now / SECOND);
    va_start(arguments, format);
    vfprintf(stderr, format, arguments);
    va_end(arguments);
    fputc('\n', stderr);
    _exit(1);
}

static void enqueue(struct event *event)
{
    struct list_link *after = events.last;

    while (after && CONTAINER_OF(after, struct event, link)->at > event->at)
        after = after->previous;
    list_insert(&events, after, &event->link);
}

void schedule(uint64_t delay_ns, struct machine *machine, void (*run)(void *), void *argument)
{
    struct event event = {.at = world.now + delay_ns,
                          .machine = machine,
                          .life = machine ? machine->life : 0,
                          .run = run,
                          .argument = argument};

    enqueue(memory_copy(&event, sizeof event));
}

static uint64_t machine_now(struct platform *platform)
{
    return world.now - CONTAINER_OF(platform, struct machine, platform)->clock_lag;
}

/* The heads' wall clocks disagree. */
static uint64_t machine_wall(struct platform *platform)
{
    return WALL_EPOCH + world.date_set_forward + machine_now(platform) +
           CONTAINER_OF(platform, struct machine, platform)->number * 7 * MILLISECOND;
}

static void machine_random(struct platform *platform, void *data, size_t size)
{
    for (size_t i = 0; i < size; i++)
        ((uint8_t *)data)[i] = pick(0, UINT8_MAX);
}

static void machine_halt(struct platform *platform)
{
    longjmp(escape, 1);
}

struct machine *machine_running(void)
{
    return running;
}

static void nudge(void *unused)
{
}

void machine_boot(struct machine *machine, void (*boot)(void *machine))
{
    machine->platform = (struct platform){
        .now = machine_now, .wall = machine_wall, .random = machine_random, .halt = machine_halt};
    machine->life++;
    machine->state = MACHINE_RUNNING;
    machine->powered = true;
    machine->wake_at = NEVER;
    disks_attach(machine);
    network_attach(machine);
    archive_attach(machine);
    machine->loop = loop_new(&machine->platform);
    fiber_start(NULL, boot, machine);
    schedule(0, machine, nudge, NULL);
    if (running)
        loop_enter(running->loop);
}

static void end_job(struct job *job)
{
    list_remove(&jobs, &job->link);
    condition_wake(&job->ended);
    schedule(0, &world.machines[OBSERVER], nudge, NULL);
}

static void release_deferred(struct machine *machine)
{
    list_for_each (struct event, event, &machine->deferred, link) {
        list_remove(&machine->deferred, &event->link);
        event->at = world.now;
        enqueue(event);
    }
}

void machine_crash(struct machine *machine, bool power_off)
{
    machine->state = MACHINE_OFF;
    machine->powered = !power_off;
    machine->head = NULL;
    machine->accept = NULL;
    release_deferred(machine);
    if (!power_off)
        network_reset_links(machine);
    list_for_each (struct job, job, &jobs, link) {
        if (job->machine == machine)
            end_job(job);
    }
    group_disturb();
}

void machine_pause(struct machine *machine)
{
    machine->state = MACHINE_PAUSED;
    machine->paused_at = world.now;
    group_disturb();
}

void machine_resume(struct machine *machine, bool clock_stopped)
{
    machine->state = MACHINE_RUNNING;
    if (clock_stopped)
        machine->clock_lag += world.now - machine->paused_at;
    release_deferred(machine);
    group_disturb();
}

static void do_job(void *argument)
{
    struct job *job = argument;

    job->work(job->argument);
    job->done = true;
    end_job(job);
}

static void begin_job(void *job)
{
    fiber_start(NULL, do_job, job);
}

bool machine_run(struct machine *machine, void (*work)(void *), void *argument)
{
    struct job job = {.machine = machine, .work = work, .argument = argument};

    if (machine->state == MACHINE_OFF)
        return false;
    list_append(&jobs, &job.link);
    schedule(pick(1, 20) * MICROSECOND, machine, begin_job, &job);
    condition_wait(&job.ended);
    return job.done;
}

static void run_on_machine(struct event *event)
{
    struct machine *machine = running = event->machine;
    uint64_t deadline = 0;

    loop_enter(machine->loop);
    if (setjmp(escape)) {
        EXPECT(world.on_halt, "head %u halted", running->number);
        running->halts++;
        machine_crash(running, false);
        world.on_halt(running);
        return;
    }
    if (machine->wake_at <= world.now)
        machine->wake_at = NEVER;
    event->run(event->argument);
    while (!deadline)
        deadline = loop_run_once();
    if (machine->head && ++events_run % VERIFY_EVERY == 0)
        head_verify(machine->head);
    if (deadline != NEVER && deadline + machine->clock_lag < machine->wake_at) {
        machine->wake_at = MAX(deadline + machine->clock_lag, world.now);
        schedule(machine->wake_at - world.now, machine, nudge, NULL);
    }
}

static void step(void)
{
    struct event *event = LIST_FRONT(&events, struct event, link);

    EXPECT(event && event->at < TIME_MAX, "nothing moves any more");
    struct machine *machine = event->machine;

    list_remove(&events, &event->link);
    world.now = event->at;
    running = NULL;
    if (machine && machine->life == event->life && machine->state == MACHINE_PAUSED) {
        list_append(&machine->deferred, &event->link);
        return;
    }
    if (!machine)
        event->run(event->argument);
    else if (machine->life == event->life && machine->state == MACHINE_RUNNING)
        run_on_machine(event);
    free(event);
}

static void log_line(enum log_level level, const char *text)
{
    if (world.verbose)
        fprintf(stderr, "%12.6f %u: %s\n", (double)world.now / SECOND, running ? running->number : 0, text);
}

static struct job story;

static void tell_story(void *unused)
{
    story.work(story.argument);
    if (world.fingerprinted)
        dprintf(STDOUT_FILENO, "seed %" PRIu64 ": %016" PRIx64 "\n", story_seed, fingerprint);
    _exit(0);
}

static bool succeeds(pid_t child)
{
    int status = -1;

    if (child > 0 && waitpid(child, &status, 0) == child && WIFSIGNALED(status))
        fprintf(stderr, "LERNAS_SEED=%" PRIu64 " dies of signal %d\n", story_seed, WTERMSIG(status));
    return status == 0;
}

bool world_branch(void)
{
    pid_t child = fork();

    EXPECT(child == 0 || succeeds(child), "a branch of the story has failed");
    return child == 0;
}

bool world_run(uint64_t seed, void (*work)(void *), void *argument)
{
    story_seed = seed;
    /* Done once, for all the worlds to come. */
    fold_current_rules(&(size_t){0});
    EXPECT(sodium_init() >= 0, "libsodium does not start");
    fflush(NULL);
    pid_t child = fork();

    if (child)
        return succeeds(child);
    /* cmocka would take a crash for the end of a test, and go on to the next in this process. */
    for (int number = 1; number < NSIG; number++)
        signal(number, SIG_DFL);
    /* A head that spins never lets simulated time pass. */
    setrlimit(RLIMIT_CPU, &(struct rlimit){CPU_SECONDS_MAX, RLIM_INFINITY});
    world.now = 10 * SECOND;
    world.verbose = getenv("LERNAS_SEED");
    world.fingerprinted = getenv("LERNAS_FINGERPRINT");
    log_set_sink(log_line);
    log_set_level(LOG_LEVEL_DEBUG);
    for (unsigned i = 0; i <= MACHINES_MAX; i++)
        world.machines[i].number = i;
    story = (struct job){.work = work, .argument = argument};
    machine_boot(&world.machines[OBSERVER], tell_story);
    for (;;)
        step();
}
