#include "compat.h"

#include "object.h"

#include <dlfcn.h>
#include <link.h>

#include <city.h>
#include <client_mgr.h>
#include <export_mgr.h>
#include <fridgethr.h>
#include <fsal_up.h>
#include <mdcache_int.h>
#include <nfs_core.h>
#include <nfs_exports.h>
#include <nfs_init.h>
#include <sal_functions.h>

/* ---- Operations that differ ---- */

#if GANESHA_VERSION_MAJOR < 6
#define PASSING_CHANGE_OF(directory)
#else
#define PASSING_CHANGE_OF(directory) , directory##_before, directory##_after
#endif

void compat_set_link_target(compat_link_target *content, const char *target)
{
#if GANESHA_VERSION_MAJOR < 15
    *content = (struct gsh_buffdesc){.addr = gsh_strdup(target), .len = strlen(target) + 1};
#else
    copy_into_utf8string(content, target, (int)strlen(target));
#endif
}

static struct state_t *(*allocate_state)(void);
static void (*destroy_state)(struct state_t *state);

static struct state_t *new_state(struct fsal_export *export, enum state_type type, struct state_t *related)
{
#if GANESHA_VERSION_MAJOR < 6
    return init_state(allocate_state(), export, type, related);
#else
    return init_state(allocate_state(), destroy_state, type, related);
#endif
}

#if GANESHA_VERSION_MAJOR < 6
static void end_state(struct fsal_export *export, struct state_t *state)
{
    destroy_state(state);
}
#endif

void compat_set_state_operations(struct export_ops *table, struct state_t *(*allocate)(void),
                                 void (*destroy)(struct state_t *state))
{
    allocate_state = allocate;
    destroy_state = destroy;
    table->alloc_state = new_state;
#if GANESHA_VERSION_MAJOR < 6
    table->free_state = end_state;
#endif
}

/* ---- Objects ---- */

void compat_init_object(struct fsal_obj_handle *object, object_file_type_t type)
{
#if GANESHA_VERSION_MAJOR < 6
    object->fsal = op_ctx->fsal_export->fsal;
    object->type = type;
    object->obj_lock = (pthread_rwlock_t)PTHREAD_RWLOCK_INITIALIZER;
    glist_init(&object->handles);
#else
    fsal_obj_handle_init(object, op_ctx->fsal_export, type, false);
#endif
}

/* ---- MDCACHE ---- */

static struct fsal_module *our_module;
static struct fsal_obj_ops original;
static _Thread_local const char *name_to_create;

/* NULL for an object of another FSAL. */
static struct fsal_obj_handle *ours_below(struct fsal_obj_handle *object)
{
    struct fsal_obj_handle *below = container_of(object, mdcache_entry_t, obj_handle)->sub_handle;
    return below->fsal == our_module ? below : NULL;
}

static fsal_status_t test_access(struct fsal_obj_handle *object, fsal_accessflags_t wanted,
                                 fsal_accessflags_t *allowed, fsal_accessflags_t *denied, bool owner_override)
{
    struct fsal_obj_handle *below = ours_below(object);
    if (!below)
        return original.test_access(object, wanted, allowed, denied, owner_override);
    return below->obj_ops->test_access(below, wanted, allowed, denied, owner_override);
}

static fsal_status_t lookup(struct fsal_obj_handle *directory, const char *name,
                            struct fsal_obj_handle **object, struct fsal_attrlist *attributes)
{
    struct fsal_obj_handle *below = ours_below(directory);
    if (!below || strcmp(name, "..") != 0)
        return original.lookup(directory, name, object, attributes);

    *object = NULL;
    struct lernas_attributes parent;
    int error = lernas_lookup(session, NULL, handle_of(below), name, &parent);
    if (error)
        return status_of(error);
    struct gsh_buffdesc handle = {.addr = &parent.handle, .len = sizeof parent.handle};
    return op_ctx->fsal_export->exp_ops.create_handle(op_ctx->fsal_export, &handle, object, attributes);
}

static fsal_status_t open_file(struct fsal_obj_handle *start, struct state_t *state, fsal_openflags_t flags,
                               enum fsal_create_mode mode, const char *name, struct fsal_attrlist *initial,
                               fsal_verifier_t verifier, struct fsal_obj_handle **object,
                               struct fsal_attrlist *attributes, bool *check_rights AND_CHANGE_OF(parent))
{
    name_to_create = mode == FSAL_NO_CREATE ? NULL : name;
    fsal_status_t status = original.open2(start, state, flags, mode, name, initial, verifier, object,
                                          attributes, check_rights PASSING_CHANGE_OF(parent));
    name_to_create = NULL;
    return status;
}

bool compat_lookup_is_needless(const char *name)
{
    return name == name_to_create;
}

void compat_override_mdcache(struct fsal_module *module)
{
    /* Looking a module up also makes it the request's. */
    struct fsal_module *current = op_ctx->fsal_module;
    struct fsal_module *found = lookup_fsal("MDCACHE");
    op_ctx->fsal_module = current;

    struct fsal_obj_ops *operations = &container_of(found, struct mdcache_fsal_module, module)->handle_ops;
    our_module = module;
    original = *operations;
    operations->test_access = test_access;
    operations->lookup = lookup;
    operations->open2 = open_file;
    fsal_put(found);
}

/* ---- The server ---- */

const char *compat_recovery_root(void)
{
    return nfs_param.nfsv4_param.recov_root;
}

time_t compat_lease_seconds(void)
{
    return nfs_param.nfsv4_param.lease_lifetime;
}

uint16_t compat_nlm_port(void)
{
    return nfs_param.core_param.port[P_NLM];
}

bool compat_fits_this_ganesha(void)
{
    Dl_info place;
    const ElfW(Sym) *symbol = NULL;
    return dladdr1(&nfs_param, &place, (void **)&symbol, RTLD_DL_SYMENT) && symbol &&
           symbol->st_size == sizeof nfs_param;
}

void compat_set_connection_limit(uint32_t connections)
{
#if GANESHA_VERSION_MAJOR < 6
    nfs_param.core_param.rpc.max_connections = connections;
#endif
}

bool compat_is_serving(void)
{
    return nfs_init_wait_timeout(0) == 0;
}

void compat_wait_until_serving(void)
{
    nfs_init_wait();
}

bool compat_is_stopping(void)
{
    return admin_shutdown;
}

void compat_reset_descriptor_count(void)
{
#if GANESHA_VERSION_MAJOR < 6
    atomic_store_size_t(&open_fd_count, 0);
#endif
}

/* ---- The current request ---- */

bool compat_export_is_writable(void)
{
    return op_ctx->export_perms.options & EXPORT_OPTION_WRITE_ACCESS;
}

bool compat_export_squashes(void)
{
    return op_ctx->export_perms.options & EXPORT_OPTION_SQUASH_TYPES;
}

uint32_t compat_anonymous_uid(void)
{
    return op_ctx->export_perms.anonymous_uid;
}

uint32_t compat_anonymous_gid(void)
{
    return op_ctx->export_perms.anonymous_gid;
}

bool compat_groups_are_replaced(void)
{
    return op_ctx->cred_flags & (UID_SQUASHED | MANAGED_GIDS);
}

void compat_set_groups(gid_t *groups, uint32_t count)
{
    op_ctx->creds.caller_glen = count;
    op_ctx->creds.caller_garray = groups;
}

void compat_copy_groups(size_t capacity)
{
    gid_t *copy = memory_copy(op_ctx->creds.caller_garray, capacity * sizeof *copy);
    free(op_ctx->caller_garray_copy);
    op_ctx->caller_garray_copy = copy;
    op_ctx->creds.caller_garray = copy;
}

const char *compat_client_address(void)
{
    return op_ctx->client ? op_ctx->client->hostaddr_str : NULL;
}

bool compat_request_origin(uintptr_t *client_key, uint16_t *export_id)
{
    if (!op_ctx->client || !op_ctx->ctx_export)
        return false;
    *client_key = (uintptr_t)op_ctx->client;
    *export_id = op_ctx->ctx_export->export_id;
    return true;
}

uint32_t compat_client_id(void)
{
    return op_ctx->nfs_minorvers > 0 && op_ctx->clientid ? (uint32_t)*op_ctx->clientid : 0;
}

/* Only the dispatcher makes a context that has both. */
const sockaddr_t *compat_client_socket_address(void)
{
    return op_ctx->req_type == NFS_REQUEST && op_ctx->client ? op_ctx->caller_addr : NULL;
}

static struct compat_request_end *end_of(const nfs_request_t *request)
{
    return container_of(request->funcdesc, struct compat_request_end, procedure);
}

/* It never fails: to log that, free_args() would read the copy, which has gone by then. */
static bool free_arguments(XDR *stream, void *arguments)
{
    nfs_request_t *request = container_of(arguments, nfs_request_t, arg_nfs);
    struct compat_request_end *end = end_of(request);
    request->funcdesc = end->original;
    end->ended(end);
    request->funcdesc->xdr_decode_func(stream, arguments);
    return true;
}

void compat_watch_request(struct compat_request_end *end, void (*ended)(struct compat_request_end *end))
{
    nfs_request_t *request = container_of(op_ctx, nfs_request_t, op_context);
    *end = (struct compat_request_end){*request->funcdesc, request->funcdesc, ended};
    end->procedure.xdr_decode_func = free_arguments;
    request->funcdesc = &end->procedure;
}

struct compat_request_end *compat_watched_request(void)
{
    const nfs_request_t *request = container_of(op_ctx, nfs_request_t, op_context);
    return request->funcdesc->xdr_decode_func == free_arguments ? end_of(request) : NULL;
}

/* NULL unless the request is one of NFSv4. */
static const compound_data_t *current_compound(void)
{
    if (!compat_client_socket_address())
        return NULL;
    const nfs_request_t *request = container_of(op_ctx, nfs_request_t, op_context);
    return request->svc.rq_msg.cb_prog == NFS_PROGRAM && request->svc.rq_msg.cb_vers == NFS_V4
               ? request->proc_data
               : NULL;
}

static enum compat_operation operation_of_nfs4(const nfs_argop4 *operation)
{
    const OPEN4args *open = &operation->nfs_argop4_u.opopen;
    if (operation->argop == NFS4_OP_REMOVE)
        return COMPAT_REMOVE;
    if (operation->argop != NFS4_OP_OPEN)
        return operation->argop == NFS4_OP_RENAME ? COMPAT_RENAME : COMPAT_OTHER;
    bool exclusive =
        open->openhow.opentype == OPEN4_CREATE && open->openhow.openflag4_u.how.mode != UNCHECKED4;
    return exclusive ? COMPAT_EXCLUSIVE_OPEN : COMPAT_OTHER;
}

struct compat_call compat_current_call(void)
{
    static const enum compat_operation of_nfs3[NFSPROC3_COMMIT + 1] = {[NFSPROC3_REMOVE] = COMPAT_REMOVE,
                                                                       [NFSPROC3_RMDIR] =
                                                                           COMPAT_REMOVE_DIRECTORY,
                                                                       [NFSPROC3_RENAME] = COMPAT_RENAME};

    if (!compat_client_socket_address())
        return (struct compat_call){0};
    const nfs_request_t *request = container_of(op_ctx, nfs_request_t, op_context);
    const struct rpc_msg *header = &request->svc.rq_msg;
    const compound_data_t *compound = current_compound();
    struct compat_call call = {.id = header->rm_xid};
    if (header->cb_prog == NFS_PROGRAM && header->cb_vers == NFS_V3 && header->cb_proc < COUNT_OF(of_nfs3))
        call.operation = of_nfs3[header->cb_proc];
    if (compound && compound->oppos < compound->argarray_len) {
        call.in_session = compound->minorversion > 0;
        call.operation = operation_of_nfs4(&compound->argarray[compound->oppos]);
    }
    return call;
}

static void (*compound_seen)(const sockaddr_t *peer, uint32_t id);

static void pass_on_compound(void *argument)
{
    struct svc_req *request = argument;
    if (request->rq_msg.cb_prog == NFS_PROGRAM && request->rq_msg.cb_vers == NFS_V4)
        compound_seen((const sockaddr_t *)svc_getrpccaller(request->rq_xprt), request->rq_msg.rm_xid);
}

void compat_watch_compounds(void (*seen)(const sockaddr_t *peer, uint32_t id))
{
    void (**tap)(void *request) = dlsym(RTLD_DEFAULT, "lernas_request_tap");
    compound_seen = seen;
    if (tap)
        *tap = pass_on_compound;
}

uint64_t compat_hash(const void *data, size_t size, uint64_t seed)
{
    const uint64_t pair[] = {CityHash64(data, size), seed};
    return CityHash64((const char *)pair, sizeof pair);
}

uint16_t compat_export_id(void)
{
    return op_ctx->ctx_export->export_id;
}

struct compat_export compat_current_export(void)
{
    return (struct compat_export){op_ctx->ctx_export, op_ctx->fsal_export};
}

struct compat_export compat_suspend_request(void)
{
    get_gsh_export_ref(op_ctx->ctx_export);
    return compat_current_export();
}

void compat_resume_request(struct compat_export request, void (*complete)(void *argument), void *argument)
{
    struct req_op_context context;
    init_op_context_simple(&context, request.export, request.fsal_export);
    complete(argument);
    release_op_context();
}

/* ---- Opens, lock owners and clients ---- */

const state_owner_t *compat_owner_of(const struct state_t *state)
{
    return state->state_owner;
}

bool compat_is_nfs4_open(const struct state_t *state)
{
    return state->state_type == STATE_TYPE_SHARE;
}

bool compat_reopening_adds(void)
{
#if GANESHA_VERSION_MAJOR < 15
    return false;
#else
    const compound_data_t *compound = current_compound();
    return compound && compound->opcode == NFS4_OP_OPEN;
#endif
}

bool compat_nlm_process(const state_owner_t *owner, int32_t *process)
{
    if (!owner || owner->so_type != STATE_LOCK_OWNER_NLM)
        return false;
    *process = owner->so_owner.so_nlm_owner.so_nlm_svid;
    return true;
}

bool compat_owner_has_no_locks(state_owner_t *owner, bool but_one)
{
    pthread_mutex_lock(&owner->so_mutex);
    const struct glist_head *list = &owner->so_lock_list;
    const struct glist_head *first_counted = but_one ? list->next->next : list->next;
    pthread_mutex_unlock(&owner->so_mutex);
    return first_counted == list;
}

bool compat_owner_has_expired(const state_owner_t *owner)
{
    return owner->so_type == STATE_LOCK_OWNER_NFSV4 &&
           owner->so_owner.so_nfs4_owner.so_clientrec->cid_confirmed == EXPIRED_CLIENT_ID;
}

static struct compat_client describe_nfs4(const nfs_client_id_t *client)
{
    const nfs_client_record_t *record = client->cid_client_record;
    uint64_t hash = CityHash64(record->cr_client_val, (size_t)record->cr_client_val_len);
    return (struct compat_client){COMPAT_NFS4_CLIENT, hash, client->cid_recov_tag};
}

static nfs_client_id_t *client_at(struct rbt_node *node)
{
    const struct hash_data *data = RBT_OPAQ(node);
    return data->val.addr;
}

/* Ganesha does not say whose an NFSv4.0 OPEN is, but it keeps that client's lease reserved meanwhile. */
static bool sent_current_request(const nfs_client_id_t *client)
{
    if (op_ctx->nfs_minorvers > 0)
        return client->cid_clientid == *op_ctx->clientid;
    return client->cid_minorversion == 0 && client->cid_lease_reservations > 0 &&
           client->gsh_client == op_ctx->client;
}

static void describe_if_sender(struct rbt_node *node, void *found)
{
    if (sent_current_request(client_at(node)))
        *(struct compat_client *)found = describe_nfs4(client_at(node));
}

struct compat_client compat_client_of(const state_owner_t *owner)
{
    if (owner && owner->so_type == STATE_LOCK_OWNER_NLM) {
        const char *address = owner->so_owner.so_nlm_owner.so_client->slc_nsm_client->ssc_nlm_caller_name;
        return (struct compat_client){COMPAT_NLM_CLIENT, CityHash64(address, strlen(address)), address};
    }
    if (owner)
        return describe_nfs4(owner->so_owner.so_nfs4_owner.so_clientrec);
    struct compat_client found = {.kind = COMPAT_NO_CLIENT};
    hashtable_for_each(ht_confirmed_client_id, describe_if_sender, &found);
    return found;
}

struct visitor {
    void (*visit)(const struct compat_client *client);
};

static void visit_if_reclaimed(struct rbt_node *node, void *argument)
{
    const struct visitor *visitor = argument;
    const nfs_client_id_t *client = client_at(node);
    if (client->cid_minorversion == 0 || !client->cid_cb.v41.cid_reclaim_complete)
        return;
    const struct compat_client described = describe_nfs4(client);
    visitor->visit(&described);
}

void compat_for_each_reclaimed_client(void (*visit)(const struct compat_client *client))
{
    hashtable_for_each(ht_confirmed_client_id, visit_if_reclaimed, &(struct visitor){visit});
}

struct lease_search {
    bool (*matches)(const struct compat_client *client, const void *argument);
    const void *argument;
    bool in_use;
};

static void end_lease_if_matching(struct rbt_node *node, void *argument)
{
    struct lease_search *search = argument;
    nfs_client_id_t *client = client_at(node);
    const struct compat_client described = describe_nfs4(client);
    if (!search->matches(&described, search->argument))
        return;
    pthread_mutex_lock(&client->cid_mutex);
    search->in_use = client->cid_lease_reservations > 0;
    client->cid_last_renew = 0;
    pthread_mutex_unlock(&client->cid_mutex);
}

bool compat_end_lease(bool (*matches)(const struct compat_client *client, const void *argument),
                      const void *argument)
{
    struct lease_search search = {.matches = matches, .argument = argument};
    hashtable_for_each(ht_confirmed_client_id, end_lease_if_matching, &search);
    return !search.in_use;
}

void compat_expire_clients(void)
{
    reaper_wake();
}

/* ---- Delegations ---- */

bool compat_is_delegation(const struct state_t *state)
{
    return state->state_type == STATE_TYPE_DELEG;
}

static void end_upcall(void *argument, state_status_t status)
{
    const struct compat_export *export = argument;
    struct req_op_context context;
    init_op_context_simple(&context, export->export, export->export->fsal_export);
    release_op_context();
    free(argument);
}

void compat_recall_delegations(struct compat_export export, const struct lernas_handle *file)
{
    struct gsh_buffdesc key = {.addr = (void *)file, .len = sizeof *file};
    void *held = memory_copy(&export, sizeof export);
    get_gsh_export_ref(export.export);
    if (FSAL_IS_ERROR(
            up_async_delegrecall(general_fridge, export.fsal_export->up_ops, &key, end_upcall, held)))
        end_upcall(held, STATE_SUCCESS);
}

bool compat_polls_blocked_locks(void)
{
    return GANESHA_VERSION_MAJOR < 6;
}

void compat_offer_lock(uint16_t export_id, const struct lernas_handle *file, void *owner,
                       fsal_lock_param_t request)
{
    struct gsh_buffdesc key = {(void *)file, sizeof *file};
    struct compat_export export = {get_gsh_export(export_id), NULL};
    if (!export.export)
        return;
    export.fsal_export = export.export->fsal_export;
    void *held = memory_copy(&export, sizeof export);
    if (FSAL_IS_ERROR(up_async_lock_avail(general_fridge, export.fsal_export->sub_export->up_ops, &key, owner,
                                          &request, end_upcall, held)))
        end_upcall(held, STATE_SUCCESS);
}

void compat_recall_for_own_writes(struct fsal_module *module)
{
#if GANESHA_VERSION_MAJOR >= 15
    module->fs_info.recall_deleg_on_write = true;
#endif
}

static void limit_delegation(OPEN4args *open)
{
#if GANESHA_VERSION_MAJOR >= 15
    open->share_access &= ~(uint32_t)OPEN4_SHARE_ACCESS_WANT_DELEG_TIMESTAMPS;
#endif
    if (open->claim.claim == CLAIM_PREVIOUS)
        open->claim.open_claim4_u.delegate_type = OPEN_DELEGATE_NONE;
    if (open->claim.claim == CLAIM_DELEG_CUR_FH)
        open->share_access =
            (open->share_access & OPEN4_SHARE_ACCESS_BOTH) | OPEN4_SHARE_ACCESS_WANT_NO_DELEG;
}

void compat_limit_delegations(void)
{
    const compound_data_t *compound = current_compound();
    for (uint32_t i = 0; compound && i < compound->argarray_len; i++)
        if (compound->argarray[i].argop == NFS4_OP_OPEN)
            limit_delegation(&compound->argarray[i].nfs_argop4_u.opopen);
}

void compat_keep_recalling(const struct state_t *state)
{
#if GANESHA_VERSION_MAJOR >= 15
    if (state && state->state_obj)
        state->state_obj->state_hdl->file.lock_clientid_hint = LOCK_CLIENTID_HINT_MIXED;
#endif
}

/* ---- Recovery ---- */

#if GANESHA_VERSION_MAJOR < 6
/* Ganesha's record is a directory, or a chain of them if the name is too long for one. */
int compat_add_recovery_record(const char *name)
{
    char path[2 * PATH_MAX];
    size_t end = (size_t)snprintf(path, PATH_MAX, "%s/%s", nfs_param.nfsv4_param.recov_root,
                                  nfs_param.nfsv4_param.recov_dir);
    for (size_t done = 0; done < strlen(name) && end < PATH_MAX; done += NAME_MAX) {
        end += (size_t)snprintf(path + end, sizeof path - end, "/%.*s", NAME_MAX, name + done);
        if (mkdir(path, 0700) != 0 && errno != EEXIST)
            return -errno;
    }
    return 0;
}

int compat_load_recovery_records(void)
{
    nfs_param.nfsv4_param.graceless = false;
    int error = nfs_start_grace(NULL);
    nfs_param.nfsv4_param.graceless = true;
    return error ? error : nfs_start_grace(NULL);
}
#else
int compat_add_recovery_record(const char *name)
{
    return 0;
}

int compat_load_recovery_records(void)
{
    return 0;
}
#endif
