#include "shm/staging.h"

#include <errno.h>
#include <stdbool.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/macros.h"
#include "shm/copy.h"

void staging_fill(struct staging *staging, uint64_t offset, const void *data, size_t size)
{
    for (size_t done = 0, block = 0, step; done < size; done += step, block++) {
        step = MIN(size - done, BLOCK_BYTES - (offset + done) % BLOCK_BYTES);
        if (step == BLOCK_BYTES)
            staging->checksums[block] = copy_block(staging->data + done, (const uint8_t *)data + done);
        else
            memcpy(staging->data + done, (const uint8_t *)data + done, step);
    }
}

union control {
    struct cmsghdr header;
    char bytes[CMSG_SPACE(PASSED_DESCRIPTORS_MAX * sizeof(int))];
};

int packet_send(int socket, uint32_t word, const int *descriptors, unsigned count)
{
    union control control = {.header = {.cmsg_len = CMSG_LEN(count * sizeof(int)),
                                        .cmsg_level = SOL_SOCKET,
                                        .cmsg_type = SCM_RIGHTS}};
    struct msghdr message = {.msg_iov = &(struct iovec){&word, sizeof word}, .msg_iovlen = 1};

    if (count) {
        memcpy(CMSG_DATA(&control.header), descriptors, count * sizeof(int));
        message.msg_control = &control;
        message.msg_controllen = CMSG_SPACE(count * sizeof(int));
    }
    while (sendmsg(socket, &message, MSG_NOSIGNAL) < 0) {
        if (errno != EINTR)
            return errno == EPIPE || errno == ECONNRESET ? -ENOTCONN : -errno;
    }
    return 0;
}

int packet_receive(int socket, uint32_t *word, int *descriptors, unsigned count)
{
    union control control;
    struct msghdr message = {.msg_iov = &(struct iovec){word, sizeof *word},
                             .msg_iovlen = 1,
                             .msg_control = &control,
                             .msg_controllen = sizeof control};
    int passed[PASSED_DESCRIPTORS_MAX];
    size_t passed_count = 0;
    ssize_t size;

    while ((size = recvmsg(socket, &message, MSG_CMSG_CLOEXEC)) < 0) {
        if (errno != EINTR)
            return errno == ECONNRESET ? -ENOTCONN : -errno;
    }
    if (CMSG_FIRSTHDR(&message) && control.header.cmsg_type == SCM_RIGHTS) {
        passed_count = (control.header.cmsg_len - CMSG_LEN(0)) / sizeof(int);
        memcpy(passed, CMSG_DATA(&control.header), passed_count * sizeof(int));
    }
    bool expected = size == sizeof *word && passed_count == count;

    for (size_t i = 0; i < passed_count; i++) {
        if (expected)
            descriptors[i] = passed[i];
        else
            close(passed[i]);
    }
    if (expected)
        return 0;
    return size == 0 ? -ENOTCONN : -EPROTO;
}
