/* One operation being run for one caller, in a thread of its own inside lernas-manager.
 *
 * A handler holds the manager's lock (MANAGER1) and gives it up around whatever blocks. It returns true with
 * `result` set, or false with `refusal` filled in.
 */
#pragma once

#include <sys/types.h>

#include "appliance/config/config.h"
#include "appliance/protocol/operations.h"
#include "lernas.h"

struct call {
    const struct operation *operation;
    const struct operation *operations; /* the server's table; NULL in a call that the manager makes itself */
    const json_t *request;              /* as it came */
    json_t *arguments;                  /* checked and typed; a handler may add values for its statements */
    const char *token;                  /* or NULL */
    uid_t peer;
    int connection;
    char who[96];    /* for the history and the audit log; empty if the caller is unknown */
    bool unrecorded; /* its change is bookkeeping, and stays out of the history */

    struct config *config; /* a private copy */
    json_t *settings;      /* what that copy held before any edit */
    struct lernas *session;

    int error;     /* of the last request; -ENOTCONN also if it could not be sent */
    bool in_doubt; /* its change was refused, and yet may take force */

    bool weighed;      /* it has told, by call_note_change, whether it changes anything */
    unsigned changes;  /* how often that was so */
    bool edit_differs; /* the latest edit has left the copy other than it was */

    json_t *effects; /* what its preview has found (preview.h); NULL outside one */

    json_t *result;
    char caveat[96]; /* added to the message */
    struct refusal refusal;
};

#define call_refuse(call, ...) refuse(&(call)->refusal, __VA_ARGS__)
#define call_refuse_as(call, kind, ...) refuse_as(kind, &(call)->refusal, __VA_ARGS__)
#define call_refuse_again(call, ...) refuse_again(&(call)->refusal, __VA_ARGS__)

/* Takes a new copy of the configuration. The old one, and every row read from it, is gone. */
void call_refresh(struct call *call);

/* A call in this head's name. */
struct call call_begin_own(const struct operation *operation);

/* Frees all that the call holds. */
void call_end(struct call *call);

/* An argument as text; empty if it was not given. */
const char *call_text(const struct call *call, const char *name);
bool call_has(const struct call *call, const char *name);
json_t *call_table(const struct call *call, const char *name);

/* Puts the name or names in an argument through name_compose. What call_text gave for it is gone. */
void call_compose(struct call *call, const char *name);

/* The row of `table` that the argument `parameter` names; or NULL, having refused. */
json_t *call_find(struct call *call, const char *table, const char *kind, const char *parameter);

/* Runs statements on the copy, with the arguments as their values. */
bool call_run(struct call *call, const char *sql);

/* Checks the arguments as a new row of `table`. */
bool call_check(struct call *call, const char *table);

/* Has `edit` change a new copy, checks the result, records it in the history and puts it in force. If another
 * change comes first, it starts again. It returns when every live head has taken the change up. An edit that
 * leaves all as it was is neither recorded nor proposed. It calls call_note_change. */
bool call_change(struct call *call, bool (*edit)(struct call *call));

/* The same, for a change that needs something outside the configuration. `provide` makes that once the edit
 * has passed every check, and may be called again. If it changes something although the edit does not, it
 * must call call_note_change. */
bool call_change_providing(struct call *call, bool (*edit)(struct call *call),
                           bool (*provide)(struct call *call));

/* Tells whether a step of the call has changed anything. The call counts as a change, in its answer's
 * "changed", unless some step has told and none has changed anything. */
void call_note_change(struct call *call, bool changed);
bool call_changed(const struct call *call);

/* After a change to export rules, blocks or disabled users: has call_say name a head whose release knows none
 * of them. Returns true. */
bool call_mind_older_heads(struct call *call);

/* Runs `work` without the lock. It is for work that grows with the configuration, and would hold up the event
 * loop. It may touch nothing but the call. */
bool call_unlocked(struct call *call, bool (*work)(struct call *call));

/* For a preview: has `edit` change a new copy and checks the result, which then stays in `config`, while
 * `settings` is what is in force. An edit must touch nothing but that copy while `effects` is set. */
bool call_dry_run(struct call *call, bool (*edit)(struct call *call));

/* The command, as it could have been typed, without its secrets. Free it. */
char *call_describe(const struct call *call);

/* Whether this head is in a quorum, after waiting out a change of membership; or else it refuses. */
bool call_need_quorum(struct call *call);

/* Opens `session`, for use without the lock. */
bool call_connect(struct call *call);

/* Has a filesystem's metadata server carry out `request` (docs/programming/requests.md), which it takes over.
 * The answer lasts as long as the call's copy of the configuration. NULL if it is refused, with the cause in
 * `error` too. */
json_t *call_request(struct call *call, const char *filesystem, json_t *request);

/* The same, although the filesystem is not served now. It waits until it is. */
json_t *call_request_regardless(struct call *call, const char *filesystem, json_t *request);

/* Turns a request into a dry run of itself, which changes nothing, and returns it. */
json_t *request_dry_run(json_t *request);

/* A request to the filesystem of the share that the argument "share" names, which is added to the request. */
json_t *call_share_request(struct call *call, json_t *request);

/* The answer to "share-show" for a row of shares. */
json_t *call_show_share(struct call *call, const json_t *share);

/* Adds the argument `parameter` to a request as `field`, if it was given. Returns the request. */
json_t *call_pass(const struct call *call, json_t *request, const char *parameter, const char *field);

/* Puts `request`, which it takes over, to the share that the argument "share" names or else to each, and
 * gathers the answers' lists called `field`, or with NULL the answers themselves. Each row gets its "share".
 * It lasts as an answer does. */
json_t *call_gather(struct call *call, json_t *request, const char *field);

/* Tells a caller that watches how far a long operation has come (client.h), and takes over `progress`.
 * False if the caller has gone, so that there is nobody to wait for. */
bool call_progress(struct call *call, json_t *progress);

/* Both set the result, and return true. call_answer takes over `result`; call_say makes it of a message.
 * If the call has changed nothing, call_say says that instead. */
bool call_answer(struct call *call, json_t *result);
bool call_say(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));

/* For a call that changes nothing, and has words of its own for that. */
bool call_say_unchanged(struct call *call, const char *format, ...) __attribute__((format(printf, 2, 3)));
