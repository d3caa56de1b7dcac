/* SCSI-3 persistent reservations: the disk itself refuses the writes of a head that was evicted.
 *
 * Every head registers a key. The first eviction reserves the disk, so turning the guard on locks nobody out.
 * The type is Write Exclusive, All Registrants, which has no single holder whose loss would end it.
 * Each call blocks, and answers -EOPNOTSUPP for a device that has no reservations.
 */
#pragma once

#include "base/ids.h"

/* Lets this head write to a reserved disk. Repeating it is free. -ENOLINK if multipath-tools refuse.
 * An evicted head may call this only once a quorum has admitted it again and its old writer has ended. */
int reservation_register(const char *path, struct head_id self);

/* On 0, no write of `victim` can land any more, not even one that the disk had queued; nor can that of any
 * other head that has not registered.
 * -EACCES if this head has been evicted itself. */
int reservation_evict(const char *path, struct head_id self, struct head_id victim);

/* Ends the reservation and every head's registration, so that anyone may write again. */
int reservation_clear(const char *path, struct head_id self);
