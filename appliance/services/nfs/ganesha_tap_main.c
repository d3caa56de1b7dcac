/* Part of the library that is preloaded into Ganesha: it shows the FSAL each request as it arrives.
 *
 * Ganesha turns a request of a lost NFSv4.1 session away before any plugin hears of it, and only that request
 * tells which one its client is still waiting for (fsal/resends.h). But it has libntirpc authenticate every
 * request.
 */
#include <dlfcn.h>
#include <stdbool.h>

/* Set by the FSAL. The request is a struct svc_req. */
void (*lernas_request_tap)(void *request);

static int (*authenticate)(void *request, bool *no_dispatch);

__attribute__((constructor)) static void find_original(void)
{
    *(void **)&authenticate = dlsym(RTLD_NEXT, "svc_auth_authenticate");
}

int svc_auth_authenticate(void *request, bool *no_dispatch)
{
    if (lernas_request_tap)
        lernas_request_tap(request);
    return authenticate(request, no_dispatch);
}
