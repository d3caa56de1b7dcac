/* How liblernas reaches lernasd.
 *
 * A session is a SOCK_SEQPACKET connection. lernasd sends one packet on it: LOCAL_PROTOCOL, with the
 * descriptor of the cache. For each call that it wants in flight at once, the library then sends one packet
 * with two descriptors, which make a lane: a socket, and a staging area. A call is a wire_local in the
 * staging area, and its size on the lane's socket; the wire_reply comes back the same way. Shutting a lane
 * for writing interrupts its call.
 *
 * A guest connects to a SOCK_STREAM socket beside that one, and is sent no descriptor. Each call and each
 * reply follows its length, in four bytes of network order.
 */
#pragma once

#include <sys/types.h>

#include "base/checksum.h"

enum {
    LOCAL_PROTOCOL = 3,
    IO_BYTES_MAX = 8 << 20,
    IO_BLOCKS_MAX = IO_BYTES_MAX / BLOCK_BYTES + 1,
    PASSED_DESCRIPTORS_MAX = 2,
};

#define GUEST_SUFFIX ".guests"
enum { GUEST_FRAME_MAX = 2 << 20 };

struct staging {
    uint8_t data[IO_BYTES_MAX];
    uint8_t message[2 << 20];
    /* For a write at a known offset: the checksum of each block that it touches, if it fills it. */
    uint64_t checksums[IO_BLOCKS_MAX];
};

void staging_fill(struct staging *staging, uint64_t offset, const void *data, size_t size);

int packet_send(int socket, uint32_t word, const int *descriptors, unsigned count);

/* -ENOTCONN at the end of the connection; -EPROTO unless exactly `count` descriptors came. */
int packet_receive(int socket, uint32_t *word, int *descriptors, unsigned count);
