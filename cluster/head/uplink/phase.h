/* The steps by which a head gets a metadata server. */
#pragma once

/* This head's step in the recovery of a filesystem. Any loss starts it again. */
enum phase {
    PHASE_DETARGET,    /* calls are held, and what only the lost server vouched for is dropped */
    PHASE_ELECT,       /* waiting for membership to name a server */
    PHASE_RECONSTRUCT, /* the server replays its journal, and this head reports what it holds */
    PHASE_RETARGET,    /* held calls have been sent again; waiting for a lease */
    PHASE_SERVING,
};
