#include "appliance/lab/wiring.h"

#include <errno.h>
#include <fcntl.h>
#include <net/if.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/mount.h>
#include <unistd.h>

#include "appliance/lab/tool.h"

#define NETNS_DIRECTORY "/run/netns"

static int open_netns(const char *name)
{
    char path[64];

    snprintf(path, sizeof path, NETNS_DIRECTORY "/%s", name);
    return open(path, O_RDONLY | O_CLOEXEC);
}

static bool netns_exists(const char *name)
{
    int netns = open_netns(name);

    return netns >= 0 && close(netns) == 0;
}

/* Keeps other labs from changing the directory of namespaces, until the result is closed. */
static int lock_netns_directory(void)
{
    int run = open("/run", O_RDONLY | O_DIRECTORY | O_CLOEXEC);

    flock(run, LOCK_EX);
    return run;
}

bool wiring_exists(const struct lab *lab)
{
    return netns_exists(lab->switch_netns) && netns_exists(lab->client_netns);
}

bool wiring_host_attached(const struct lab *lab)
{
    return if_nametoindex(lab->name);
}

/* Where br_netfilter is loaded, a bridge takes every frame through the firewall. A real switch does not. */
static const char NO_FILTERING[] =
    "for hook in /proc/sys/net/bridge/bridge-nf-call-*; do [ ! -w $hook ] || echo 0 >$hook; done";

bool wiring_create(struct lab *lab)
{
    int lock = lock_netns_directory();
    bool made =
        tool_ip(NULL, &lab->refusal, "netns add %s\nnetns add %s\n", lab->switch_netns, lab->client_netns);

    close(lock);
    return made &&
           tool_run(TOOL("ip", "netns", "exec", lab->switch_netns, "sh", "-c", NO_FILTERING), NULL, NULL,
                    &lab->refusal) &&
           tool_ip(lab->switch_netns, &lab->refusal,
                   "link add switch up type bridge\n"
                   "link add client up master switch type veth peer name eth0 netns %s\n",
                   lab->client_netns) &&
           tool_ip(lab->client_netns, &lab->refusal,
                   "link set lo up\nlink set eth0 up\naddress add 198.18.%u.2" LAB_PREFIX " dev eth0\n",
                   lab_site(lab));
}

/* ip(8) mounts the directory on itself when it adds the first namespace, and never undoes that. */
static void tidy_netns_directory(void)
{
    struct refusal ignored;
    char *names = NULL;

    if (tool_run(TOOL("ip", "netns", "list"), NULL, &names, &ignored) && !*names)
        umount2(NETNS_DIRECTORY, UMOUNT_NOFOLLOW);
    free(names);
}

bool wiring_destroy(struct lab *lab)
{
    const char *const namespaces[] = {lab->switch_netns, lab->client_netns};
    bool ok = !wiring_host_attached(lab) || tool_ip(NULL, &lab->refusal, "link delete %s\n", lab->name);
    int lock = lock_netns_directory();
    bool deleted = false;

    for (size_t i = 0; i < 2; i++) {
        if (netns_exists(namespaces[i])) {
            ok &= tool_ip(NULL, &lab->refusal, "netns delete %s\n", namespaces[i]);
            deleted = true;
        }
    }
    if (deleted)
        tidy_netns_directory();
    close(lock);
    return ok;
}

bool wiring_attach_host(struct lab *lab)
{
    char *routes = NULL;
    char network[32];

    snprintf(network, sizeof network, "198.18.%u.0/24", lab_site(lab));
    if (wiring_host_attached(lab))
        return true;
    if (!tool_run(TOOL("ip", "-4", "route", "list", "root", network), NULL, &routes, &lab->refusal))
        return false;
    routes[strcspn(routes, "\n")] = '\0';

    bool free_to_use =
        !*routes || lab_refuse(lab,
                               "this machine already has the route \"%s\"; stop the lab that is "
                               "attached, or leave out --attach",
                               routes);

    free(routes);
    return free_to_use &&
           tool_ip(NULL, &lab->refusal,
                   "link add %1$s up type veth peer name host netns %2$s\n"
                   "address add 198.18.%3$u.1/24 dev %1$s\n",
                   lab->name, lab->switch_netns, lab_site(lab)) &&
           tool_ip(lab->switch_netns, &lab->refusal, "link set host up master switch\n");
}

bool wiring_join(struct lab *lab, const struct lab *other)
{
    struct refusal ignored;
    unsigned there = lab_site(other);

    if (tool_ip(lab->switch_netns, &ignored, "link set site%u up\n", there) &&
        tool_ip(other->switch_netns, &ignored, "link set site%u up\n", lab_site(lab)))
        return true;
    /* The kernel takes its time over the end of a cable in a switch that has gone. */
    tool_ip(lab->switch_netns, &ignored, "link delete site%u\n", there);
    tool_ip(other->switch_netns, &ignored, "link delete site%u\n", lab_site(lab));
    return tool_ip(lab->switch_netns, &lab->refusal,
                   "link add site%u up master switch type veth peer name site%u netns %s\n", there,
                   lab_site(lab), other->switch_netns) &&
           tool_ip(other->switch_netns, &lab->refusal, "link set site%u up master switch\n", lab_site(lab));
}

bool wiring_add_head(struct lab *lab, const struct lab_head *head, pid_t process)
{
    struct refusal ignored;

    /* The kernel takes its time over a dead head's namespace. */
    tool_ip(lab->switch_netns, &ignored, "link delete %s\n", head->name);
    return tool_ip(
        lab->switch_netns, &lab->refusal,
        "link add %s up master switch type veth peer name eth0 address 02:6c:61:62:%02x:%02x netns %d\n",
        head->name, lab_site(lab), head->number, process);
}

bool wiring_plug(struct lab *lab, const struct lab_head *head, bool plugged)
{
    return tool_ip(lab->switch_netns, &lab->refusal, "link set %s %s\n", head->name, plugged ? "up" : "down");
}

bool wiring_plugged(struct lab *lab, const struct lab_head *head)
{
    struct refusal ignored;
    char *link = NULL;
    bool plugged = tool_run(TOOL("ip", "-netns", lab->switch_netns, "link", "show", "dev", head->name, "up"),
                            NULL, &link, &ignored) &&
                   *link;

    free(link);
    return plugged;
}

bool wiring_enter_client(struct lab *lab)
{
    int netns = open_netns(lab->client_netns);
    bool entered = netns >= 0 && setns(netns, CLONE_NEWNET) == 0;

    if (!entered)
        refusal_fill(&lab->refusal, NULL, "the client's namespace cannot be entered (%s); is the lab up?",
                     strerror(errno));
    close(netns);
    return entered;
}
