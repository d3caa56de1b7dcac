#include "shm/staging.h"

#include <errno.h>
#include <stddef.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/macros.h"
#include "rpc/local.h"
#include "shm/copy.h"

/* Where the cache has no huge pages, a fault for reading maps 16 pages, and one for writing only its own. */
static uint8_t *lent_page(uint8_t *window, uint32_t number)
{
    uint8_t *page = window + (size_t)number * BLOCK_BYTES;

    (void)*(volatile uint8_t *)page;
    return page;
}

static void fill(struct staging *staging, const struct lent_pages *lent, uint8_t *window, uint64_t offset,
                 const uint8_t *data, size_t size)
{
    uint32_t used = 0;

    for (size_t done = 0, block = 0, step; done < size; done += step, block++) {
        uint8_t *target = staging->data + done;

        step = MIN(size - done, BLOCK_BYTES - (offset + done) % BLOCK_BYTES);
        if (step < BLOCK_BYTES) {
            memcpy(target, data + done, step);
            continue;
        }
        if (lent && used < lent->count)
            target = lent_page(window, lent->numbers[used++]);
        staging->checksums[block] = copy_block(target, data + done);
    }
}

void staging_fill(struct staging *staging, uint64_t offset, const void *data, size_t size)
{
    fill(staging, NULL, NULL, offset, data, size);
}

static size_t bytes_in_use(const struct lent_pages *pages)
{
    return offsetof(struct lent_pages, numbers) + MIN(pages->count, LOAN_PAGES_MAX) * sizeof *pages->numbers;
}

static bool change_state(struct loan_offer *loan, uint32_t from, uint32_t to)
{
    return atomic_compare_exchange_strong(&loan->state, &from, to);
}

/* A damaged number would send the caller's bytes into a page that is in use (LOAN5). */
static bool take_loan(struct loan_offer *loan, struct lent_pages *lent)
{
    if (!change_state(loan, LOAN_OFFERED, LOAN_TAKEN))
        return false;
    lent->count = loan->pages.count;
    memcpy(lent, &loan->pages, bytes_in_use(lent));
    if (checksum(lent, bytes_in_use(lent)) == loan->checksum)
        return true;
    loan->state = LOAN_OFFERED;
    return false;
}

uint32_t staging_fill_loan(struct staging *staging, uint8_t *window, uint64_t offset, const void *data,
                           size_t size)
{
    struct lent_pages lent;
    bool taken = take_loan(&staging->loan, &lent);

    fill(staging, taken ? &lent : NULL, window, offset, data, size);
    return taken ? WRITE_BORROWS | WRITE_LENT : WRITE_BORROWS;
}

void staging_offer_loan(struct staging *staging, const struct lent_pages *pages)
{
    memcpy(&staging->loan.pages, pages, bytes_in_use(pages));
    staging->loan.checksum = checksum(pages, bytes_in_use(pages));
    staging->loan.state = LOAN_OFFERED;
}

bool staging_withdraw_loan(struct staging *staging)
{
    return change_state(&staging->loan, LOAN_OFFERED, LOAN_NONE);
}

void staging_clear_loan(struct staging *staging)
{
    staging->loan.state = LOAN_NONE;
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
