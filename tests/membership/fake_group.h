/* A process group for tests, as unkind as group.h allows.
 *
 * Each head takes its events at its own pace, so a head can lag by whole views. When a view ends, those who
 * do not pass on together may each have seen a different part of its last messages, and what was still unsent
 * is delivered in the sender's next view.
 */
#pragma once

#include "membership/head_set.h"

struct fake_network;

struct fake_network *fake_network_new(unsigned heads, uint64_t seed);
void fake_network_free(struct fake_network *network);

/* A number below `bound`, from the seed. */
unsigned fake_random(struct fake_network *network, unsigned bound);

/* A new process on a head. It is in no view until the next `fake_connect` that names it. */
struct group *fake_start(struct fake_network *network, unsigned head);
void fake_crash(struct fake_network *network, unsigned head);
head_set fake_running(const struct fake_network *network);

/* Gives the running heads of `side` a new view of each other. Those left out are told nothing. */
void fake_connect(struct fake_network *network, head_set side, bool quorate);

/* The same, with a quorum if they are more than half. */
void fake_partition(struct fake_network *network, head_set side);

/* Orders one message or delivers one event. False when there is nothing left to do. */
bool fake_step(struct fake_network *network);
void fake_run(struct fake_network *network);

#define HEAD(number) ((struct head_id){(number)})
#define ONLY(number) head_bit(HEAD(number))
