/* The lab's network: a bridge in a namespace of its own, with a port for each head, one for the client's
 * namespace and, if asked, one for the host. */
#pragma once

#include <sys/types.h>

#include "appliance/lab/lab.h"

bool wiring_exists(const struct lab *lab);
bool wiring_create(struct lab *lab);
bool wiring_destroy(struct lab *lab);

/* Only one lab at a time can be attached, since all have the same addresses. */
bool wiring_attach_host(struct lab *lab);
bool wiring_host_attached(const struct lab *lab);

/* Gives the network namespace of `process` an eth0, in the place of any that the head had before. */
bool wiring_add_head(struct lab *lab, const struct lab_head *head, pid_t process);

/* Plugs the head's cable in, or pulls it. */
bool wiring_plug(struct lab *lab, const struct lab_head *head, bool plugged);
bool wiring_plugged(struct lab *lab, const struct lab_head *head);

/* Moves the caller into the client's namespace. */
bool wiring_enter_client(struct lab *lab);

/* Lays a cable between the switches of two labs that are up. At each end it has the other site's name. */
bool wiring_join(struct lab *lab, const struct lab *other);
