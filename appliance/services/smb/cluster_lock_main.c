/* lernas-cluster-lock: CTDB's mutex helper. cluster_lock.h describes it. */
#include <signal.h>
#include <sys/prctl.h>
#include <unistd.h>

#include "appliance/config/paths.h"
#include "appliance/protocol/local_socket.h"

int main(void)
{
    pid_t parent = getppid();
    char answer;

    if (prctl(PR_SET_PDEATHSIG, SIGKILL) || getppid() != parent)
        return 1;

    int manager = local_socket_connect(CLUSTER_LOCK_SOCKET, 0);

    if (manager < 0 || read(manager, &answer, 1) != 1)
        answer = '3';
    if (write(STDOUT_FILENO, &answer, 1) != 1 || answer != '0')
        return 1;
    /* The manager hangs up when the lock is lost, and CTDB learns of that by this exit. */
    return read(manager, &answer, 1) == 0 ? 0 : 1;
}
