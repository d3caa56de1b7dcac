/* This head's shares of the quotas (mds/services/quotas.h): a purse for each owner and group of a share. */
#pragma once

#include "head/mount/mount.h"
#include "rpc/session.h"

struct quota_reservation;

/* Blocks that have been taken from a purse. All zeros is none. */
struct charge {
    struct quota_reservation *reservation;
    uint64_t blocks;
};

/* The charge has the purse, with no blocks if it fails. It may wait for every head to flush, so the caller
 * must not be using a token. */
int charge_take(struct mount *mount, const wire_attributes *file, uint64_t blocks, struct charge *charge);
/* Whether it is from the purse that the file calls for. */
bool charge_fits(const struct charge *charge, const wire_attributes *file);
void charge_move(struct charge *from, struct charge *to, uint64_t blocks);
/* Both end a charge: one that was not used, and one whose blocks have been committed. */
void charge_refund(struct charge *charge);
void charge_settle(struct charge *charge);

/* Gives back what is in the purses of these shares; or in those that have been idle. */
void quota_reservations_return(struct mount *mount, struct range shares);
void quota_reservations_tidy(struct mount *mount);
void quota_reservations_report(const struct mount *mount, wire_hello *hello);
