#include "rpc/names.h"

const char *call_name(wire_call_kind kind)
{
    static const char *const names[] = {
        [CALL_ROOT] = "root",
        [CALL_ACQUIRE] = "acquire",
        [CALL_LOOKUP] = "lookup",
        [CALL_LIST] = "list",
        [CALL_BLOB] = "blob",
        [CALL_MAP] = "map",
        [CALL_SEEK] = "seek",
        [CALL_USAGE] = "usage",
        [CALL_CHECK] = "check",
        [CALL_LOCK] = "lock",
        [CALL_END_CLIENT] = "end-client",
        [CALL_COUNT_PINS] = "count-pins",
        [CALL_END_RECLAIM] = "end-reclaim",
        [CALL_GRANT_SPACE] = "grant-space",
        [CALL_FENCED] = "fenced",
        [CALL_RETURN_SPACE] = "return-space",
        [CALL_WATCH] = "watch",
        [CALL_STREAMS] = "streams",
        [CALL_PLACE] = "place",
        [CALL_GRANT_QUOTA] = "grant-quota",
        [CALL_PERMIT] = "permit",
        [CALL_OPEN_LOG] = "open-log",
        [CALL_APPLY_LOG] = "apply-log",
        [CALL_CLOSE_LOG] = "close-log",
        [CALL_RECEIPTS] = "receipts",
        [CALL_SEND] = "send",
        [CALL_RECEIVE] = "receive",
        [CALL_NOTE] = "note",
        [CALL_CLONE_RANGE] = "clone-range",
        [CALL_TRANSACT] = "transact",
        [CALL_DAMAGED] = "damaged",
        [CALL_SETATTR] = "setattr",
        [CALL_SET_ACL] = "set-acl",
        [CALL_SET_XATTR] = "set-xattr",
        [CALL_CREATE] = "create",
        [CALL_LINK] = "link",
        [CALL_REMOVE] = "remove",
        [CALL_RENAME] = "rename",
        [CALL_SHARE_CREATE] = "share-create",
        [CALL_SHARE_DELETE] = "share-delete",
        [CALL_MANAGE] = "manage",
        [CALL_COMMIT] = "commit",
        [CALL_PUNCH] = "punch",
    };

    return names[kind];
}

const char *local_call_name(const wire_local *call)
{
    static const char *const names[] = {
        [LOCAL_GETATTR] = "getattr",     [LOCAL_READ] = "read",         [LOCAL_WRITE] = "write",
        [LOCAL_SYNC] = "sync",           [LOCAL_RESIZE] = "resize",     [LOCAL_PUNCH] = "punch",
        [LOCAL_SEEK] = "seek",           [LOCAL_OPEN] = "open",         [LOCAL_CLOSE] = "close",
        [LOCAL_LEASE] = "lease",         [LOCAL_WATCH] = "watch",       [LOCAL_OPEN_SMB] = "open-smb",
        [LOCAL_CLOSE_SMB] = "close-smb", [LOCAL_LIST] = "list-ahead",   [LOCAL_FETCH] = "fetch",
        [LOCAL_APPEND] = "append",       [LOCAL_TRANSACT] = "transact",
    };

    if (call->kind == LOCAL_CALL)
        return call_name(call->as.call.arguments.kind);
    return call->kind < sizeof names / sizeof *names && names[call->kind] ? names[call->kind] : "other";
}

const wire_handle *local_call_file(const wire_local *call)
{
    static const wire_handle none;

    if (call->kind >= LOCAL_FETCH)
        return call->as.update.pieces.pieces_len ? &call->as.update.pieces.pieces_val->file : &none;
    if (call->kind == LOCAL_OPEN_SMB || call->kind == LOCAL_CLOSE_SMB)
        return &call->as.open.file;
    return call->kind == LOCAL_CALL ? &call->as.call.file : &call->as.access.file;
}
