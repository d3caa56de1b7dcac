/* What an operation would destroy, cut off or change, said before it is done.
 *
 * Each operation that does not only read has a preview in the table. It is written as a handler is, and gets
 * the same arguments. It changes nothing, refuses what the operation would refuse as far as that can be
 * known, and names each effect with preview_add. `--dry-run` prints those, and a page shows them and asks.
 *
 * The answer is {"dry_run": true, "effects": [{"kind", "count", "what"}]}.
 */
#pragma once

#include "appliance/admin/call/call.h"

enum effect_kind {
    EFFECT_DESTROYS, /* "destroys": files, snapshots, redundancy or settings that nothing brings back */
    EFFECT_CUTS_OFF, /* "cuts off": clients, users or administrators lose access */
    EFFECT_ADMITS,   /* "admits": somebody gains access that they lacked */
    EFFECT_CHANGES,  /* "changes": harmless, and no reason to ask */
};

/* `format` makes a sentence's object that holds the count, as "12 snapshots of share \"hr\"". A count of 0
 * adds nothing. Returns true, for a preview to return. */
bool preview_add(struct call *call, enum effect_kind kind, int64_t count, const char *format, ...)
    __attribute__((format(printf, 4, 5)));

/* The preview of an operation that loses nothing and cuts nobody off, whatever its arguments. */
bool preview_harmless(struct call *call);

/* Runs the operation's preview in place of its handler. */
bool preview_answer(struct call *call);

/* Runs its handler, and adds to the result what the preview said just before that it would destroy or cut
 * off. A preview that fails stops nothing. */
bool preview_and_run(struct call *call);

/* "s", unless `count` is 1. */
const char *plural(int64_t count);
