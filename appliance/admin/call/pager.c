#include "appliance/admin/call/pager.h"

#include <errno.h>

/* A metadata server makes a page in one transaction, while its clients wait. */
enum { PAGE_ENTRIES = 500 };

static struct paging *paging_of(struct pager *pager)
{
    pager->paging.call = pager->call;
    pager->paging.searched = pager->searched;
    return &pager->paging;
}

static bool has_enough(struct pager *pager)
{
    return paging_has_enough(paging_of(pager));
}

/* Points `request` at the next page, and sets `*more` if there is one that is wanted. */
static bool take_page(struct pager *pager, json_t *request, const json_t *answer, bool *more)
{
    rows_for_each (entry, json_object_get(answer, pager->field)) {
        if (json_object_get(request, "share"))
            json_object_set(entry, "share", json_object_get(request, "share"));
        if (!has_enough(pager) && pager->describe(pager, entry) && !paging_offer(paging_of(pager), entry))
            return false;
    }
    *more = row_flag(answer, "more") && !has_enough(pager);
    if (*more && json_object_set(request, "after", json_object_get(answer, "next")))
        return call_refuse_as(pager->call, REFUSAL_UNSUPPORTED, NULL,
                              "the metadata server of \"%s\" has an older release, which cuts this list; "
                              "move it to an upgraded head with \"lernas fs relocate\"",
                              pager->filesystem);
    return true;
}

bool pager_fetch(struct pager *pager, const char *filesystem, json_t *request)
{
    bool good = true;

    pager->filesystem = filesystem;
    if (!pager->long_pages)
        json_object_set_new(request, "limit", json_integer(PAGE_ENTRIES));
    for (bool more = true; good && more;) {
        json_t *answer = call_request(pager->call, filesystem, json_incref(request));

        good = answer && take_page(pager, request, answer, &more);
        /* Otherwise every page would stay in memory until the call ends. */
        json_object_clear(answer);
    }
    json_decref(request);
    return good;
}

static bool fetch_share(struct pager *pager, const json_t *share, json_t *request)
{
    json_t *copy = json_copy(request);

    json_object_set(copy, "share", json_object_get(share, "name"));
    return pager_fetch(pager, row_text(share, "filesystem"), copy);
}

bool pager_fetch_shares(struct pager *pager, json_t *request)
{
    struct call *call = pager->call;

    config_keep(call->config, request);
    if (call_has(call, "share")) {
        const json_t *share = call_find(call, "shares", "share", "share");

        return share && fetch_share(pager, share, request);
    }
    rows_for_each (share, call_table(call, "shares")) {
        if (row_flag(share, "deleting") || has_enough(pager))
            continue;
        /* A share that has just been deleted holds nothing. */
        if (!fetch_share(pager, share, request) && call->error != -ENOENT)
            return false;
    }
    return true;
}

bool pager_answer(struct pager *pager)
{
    return paging_answer(paging_of(pager));
}
