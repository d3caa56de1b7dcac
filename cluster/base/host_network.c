#include "base/host_network.h"

#include <errno.h>
#include <netdb.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include "base/memory.h"

enum { RECEIVE_STEP = 256 * 1024 };

struct queue {
    struct bytes bytes;
    size_t consumed;
};

struct tcp_link {
    struct link link;
    struct watch watch;
    struct queue input;
    struct queue output;
    struct list_link unsent;
    bool broken;
    bool clogged; /* output waits for the socket */
};

struct listener {
    struct watch watch;
    link_acceptor *accept;
    void *context;
};

static char service[8];
static struct list unsent;

static size_t queue_size(const struct queue *queue)
{
    return queue->bytes.size - queue->consumed;
}

static void queue_consume(struct queue *queue, size_t size)
{
    queue->consumed += size;
    if (queue->consumed < queue_size(queue))
        return;
    memmove(queue->bytes.data, queue->bytes.data + queue->consumed, queue_size(queue));
    queue->bytes.size -= queue->consumed;
    queue->consumed = 0;
}

static void break_off(struct tcp_link *tcp)
{
    tcp->broken = true;
    shutdown(tcp->watch.descriptor, SHUT_WR);
    condition_wake(&tcp->watch.changed);
}

static void push_output(struct tcp_link *tcp)
{
    size_t size = queue_size(&tcp->output);
    ssize_t sent =
        send(tcp->watch.descriptor, tcp->output.bytes.data + tcp->output.consumed, size, MSG_NOSIGNAL);

    if (sent < 0 && errno != EAGAIN) {
        break_off(tcp);
        return;
    }
    queue_consume(&tcp->output, (size_t)MAX(sent, 0));
    if (tcp->clogged || queue_size(&tcp->output)) {
        tcp->clogged = queue_size(&tcp->output) != 0;
        watch_want_writable(&tcp->watch, tcp->clogged);
    }
}

static void flush(struct tcp_link *tcp)
{
    if (!list_holds(&unsent, &tcp->unsent))
        return;
    list_remove(&unsent, &tcp->unsent);
    if (!tcp->broken && (!tcp->clogged || tcp->watch.writable))
        push_output(tcp);
}

bool host_network_flush(void)
{
    bool whole = true;

    list_for_each (struct tcp_link, tcp, &unsent, unsent) {
        flush(tcp);
        whole &= !tcp->broken;
    }
    return whole;
}

static void tcp_shut(struct link *link)
{
    struct tcp_link *tcp = CONTAINER_OF(link, struct tcp_link, link);

    flush(tcp);
    break_off(tcp);
}

static void tcp_send(struct link *link, const void *data, size_t size)
{
    struct tcp_link *tcp = CONTAINER_OF(link, struct tcp_link, link);
    uint32_t length = htonl((uint32_t)size);

    if (tcp->broken)
        return;
    bytes_append(&tcp->output.bytes, &length, sizeof length);
    bytes_append(&tcp->output.bytes, data, size);
    if (!list_holds(&unsent, &tcp->unsent))
        list_append(&unsent, &tcp->unsent);
}

static void pull_input(struct tcp_link *tcp)
{
    ssize_t size =
        recv(tcp->watch.descriptor, bytes_reserve(&tcp->input.bytes, RECEIVE_STEP), RECEIVE_STEP, 0);

    if (size > 0)
        tcp->input.bytes.size += (size_t)size;
    else if (size == 0 || errno != EAGAIN)
        tcp->broken = true;
    /* A short read has emptied a stream socket: epoll(7). */
    tcp->watch.readable = size == RECEIVE_STEP || tcp->watch.hung_up;
}

/* Returns 1 if a whole frame was there. */
static int take_frame(struct queue *input, size_t limit, struct bytes *frame)
{
    uint32_t length;

    if (queue_size(input) < sizeof length)
        return 0;
    memcpy(&length, input->bytes.data + input->consumed, sizeof length);
    length = ntohl(length);
    if (length > limit)
        return -EMSGSIZE;
    if (queue_size(input) < sizeof length + length)
        return 0;
    frame->size = 0;
    bytes_append(frame, input->bytes.data + input->consumed + sizeof length, length);
    queue_consume(input, sizeof length + length);
    return 1;
}

/* Every link has a fiber in here nearly all the time, so this also drains clogged output. */
static int tcp_receive(struct link *link, size_t limit, uint64_t deadline, struct bytes *frame)
{
    struct tcp_link *tcp = CONTAINER_OF(link, struct tcp_link, link);

    while (!tcp->broken) {
        int taken = take_frame(&tcp->input, limit, frame);

        if (taken < 0)
            return taken;
        if (taken)
            return 0;
        if (tcp->watch.readable)
            pull_input(tcp);
        else if (tcp->clogged && tcp->watch.writable)
            push_output(tcp);
        else if (!condition_wait_until(&tcp->watch.changed, deadline))
            return -ETIMEDOUT;
    }
    return -ECONNRESET;
}

static void tcp_free(struct link *link)
{
    struct tcp_link *tcp = CONTAINER_OF(link, struct tcp_link, link);

    flush(tcp);
    watch_fini(&tcp->watch);
    bytes_free(&tcp->input.bytes);
    bytes_free(&tcp->output.bytes);
    free(tcp);
}

static struct tcp_link *tcp_new(int descriptor)
{
    struct tcp_link *tcp = memory_new(sizeof *tcp);

    setsockopt(descriptor, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    tcp->link = (struct link){.send = tcp_send, .receive = tcp_receive, .shut = tcp_shut, .free = tcp_free};
    watch_init(&tcp->watch, descriptor);
    return tcp;
}

struct link *host_link(int descriptor)
{
    return &tcp_new(descriptor)->link;
}

bool host_link_clogged(struct link *link)
{
    return CONTAINER_OF(link, struct tcp_link, link)->clogged;
}

/* Makes a socket, and binds or connects it to a numeric address. */
static int open_socket(const char *address, bool listening)
{
    struct addrinfo hints = {.ai_flags = AI_NUMERICHOST | AI_NUMERICSERV, .ai_socktype = SOCK_STREAM};
    struct addrinfo *found;

    if (getaddrinfo(address, service, &hints, &found))
        return -EINVAL;
    int descriptor = socket(found->ai_family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
    bool failed = descriptor < 0;

    if (!failed && listening)
        failed = setsockopt(descriptor, SOL_SOCKET, SO_REUSEADDR, &(int){1}, sizeof(int)) ||
                 bind(descriptor, found->ai_addr, found->ai_addrlen) || listen(descriptor, SOMAXCONN);
    else if (!failed)
        failed = connect(descriptor, found->ai_addr, found->ai_addrlen) && errno != EINPROGRESS;
    int result = failed ? -errno : descriptor;

    if (failed && descriptor >= 0)
        close(descriptor);
    freeaddrinfo(found);
    return result;
}

static int host_connect(struct platform *platform, const char *address, uint64_t deadline, struct link **link)
{
    int descriptor = open_socket(address, false);
    int error = ETIMEDOUT;

    (void)platform;
    if (descriptor < 0)
        return descriptor;
    struct tcp_link *tcp = tcp_new(descriptor);

    watch_want_writable(&tcp->watch, true);
    while (!tcp->watch.writable && condition_wait_until(&tcp->watch.changed, deadline))
        continue;
    if (tcp->watch.writable)
        getsockopt(descriptor, SOL_SOCKET, SO_ERROR, &error, &(socklen_t){sizeof error});
    if (error) {
        tcp_free(&tcp->link);
        return -error;
    }
    watch_want_writable(&tcp->watch, false);
    *link = &tcp->link;
    return 0;
}

static void accept_links(void *argument)
{
    struct listener *listener = argument;

    for (;;)
        listener->accept(listener->context, &tcp_new(watch_accept(&listener->watch))->link);
}

static int host_listen(struct platform *platform, const char *address, link_acceptor *accept, void *context)
{
    int descriptor = open_socket(address, true);

    (void)platform;
    if (descriptor < 0)
        return descriptor;
    struct listener *listener = memory_new(sizeof *listener);

    listener->accept = accept;
    listener->context = context;
    watch_init(&listener->watch, descriptor);
    fiber_start(NULL, accept_links, listener);
    return 0;
}

void host_network_init(struct platform *platform, uint16_t port)
{
    snprintf(service, sizeof service, "%u", port);
    platform->listen = host_listen;
    platform->connect = host_connect;
}
