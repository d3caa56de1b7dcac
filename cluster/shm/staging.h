/* How liblernas reaches lernasd.
 *
 * A session is a SOCK_SEQPACKET connection. lernasd sends one packet on it: LOCAL_PROTOCOL, with the
 * descriptor of the cache. For each call that it wants in flight at once, the library then sends one packet
 * with two descriptors, which make a lane: a socket, and a staging area. A call is a wire_local in the
 * staging area, and its size on the lane's socket; the wire_reply comes back the same way. Shutting a lane
 * for writing interrupts its call.
 *
 * With the reply to a write, lernasd may lend the lane free pages of the cache, and lists them in the staging
 * area. The lane's next write puts its whole blocks there. head/cache/loans.h has the rules.
 *
 * A guest connects to a SOCK_STREAM socket beside that one, and is sent no descriptor. Each call and each
 * reply follows its length, in four bytes of network order.
 */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <sys/types.h>

#include "base/checksum.h"

enum {
    LOCAL_PROTOCOL = 3,
    IO_BYTES_MAX = 8 << 20,
    IO_BLOCKS_MAX = IO_BYTES_MAX / BLOCK_BYTES + 1,
    LOAN_PAGES_MAX = IO_BYTES_MAX / BLOCK_BYTES,
    PASSED_DESCRIPTORS_MAX = 2,
};

#define GUEST_SUFFIX ".guests"
enum { GUEST_FRAME_MAX = 2 << 20 };

struct lent_pages {
    uint32_t count;
    uint32_t numbers[LOAN_PAGES_MAX];
};

/* Values that a stray write is unlikely to store. */
enum loan_state { LOAN_NONE = 0, LOAN_OFFERED = 0x4f666672, LOAN_TAKEN = 0x54616b6e };

struct loan_offer {
    _Atomic uint32_t state;
    struct lent_pages pages;
    uint64_t checksum; /* of the count, and of that many numbers */
};

/* The loan takes its room from the message, so libraries and daemons that know no loans agree on the rest. */
struct staging {
    uint8_t data[IO_BYTES_MAX];
    uint8_t message[(2 << 20) - sizeof(struct loan_offer)];
    struct loan_offer loan;
    /* For a write at a known offset: the checksum of each block that it touches, if it fills it. */
    uint64_t checksums[IO_BLOCKS_MAX];
};

void staging_fill(struct staging *staging, uint64_t offset, const void *data, size_t size);

/* The same, but it takes the loan that is on offer, if any, and puts as many whole blocks there as fit.
 * `window` is the cache's page 0, in a writable mapping. Returns the flags that the write must carry. */
uint32_t staging_fill_loan(struct staging *staging, uint8_t *window, uint64_t offset, const void *data,
                           size_t size);

/* lernasd's side. Between a withdrawal that succeeds and the next offer, the lane writes to no page. */
void staging_offer_loan(struct staging *staging, const struct lent_pages *pages);
/* False if the lane has taken it. */
bool staging_withdraw_loan(struct staging *staging);
/* For a loan that the lane has taken, and has handed back with its write. */
void staging_clear_loan(struct staging *staging);

int packet_send(int socket, uint32_t word, const int *descriptors, unsigned count);

/* -ENOTCONN at the end of the connection; -EPROTO unless exactly `count` descriptors came. */
int packet_receive(int socket, uint32_t *word, int *descriptors, unsigned count);
