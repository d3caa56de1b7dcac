/* Compiled twice: with the handlers for lernas-manager, and without them for the programs that only ask. */
#include "appliance/admin/operations.h"

#ifdef ADMIN_CLIENT
#define HANDLER(function) .handler = NULL
#else
#include "appliance/admin/handlers.h"
#define HANDLER(function) .handler = (function)
#endif

/* clang-format off */
#define WORD(word, text) {word, PARAMETER_TEXT, text, .required = true, .positional = true}
#define OPTION(word, kind, text) {word, PARAMETER_##kind, .help = (text)}
#define NEEDED(word, kind, text) {word, PARAMETER_##kind, text, .required = true}
#define CONSENT OPTION("yes", FLAG, "Do it, and lose the data")

#define WAIT OPTION("wait", FLAG, "Return when the job has ended, and fail if it failed")
#define ANY_SHARE {"share", PARAMETER_TEXT, "The share; every one if not given", .positional = true}
#define ANY_PATH {"path", PARAMETER_TEXT, "A file or a directory in it; all of it if not given", .positional = true}
#define VOLUME WORD("name", "The volume")
#define MEMBER {"disk", PARAMETER_NAME, "The disk's path, or its number in the volume", .required = true, .positional = true}
#define SNAPSHOT WORD("share", "The share"), WORD("name", "The snapshot")

#define JOB \
    {"id", PARAMETER_NUMBER, "The job", .required = true, .positional = true}, \
    OPTION("filesystem", TEXT, "Its filesystem, if several have a job of that number")

#define NEW_DISK \
    WORD("new-disk", "A block device or file that every head sees"), \
    OPTION("domain", TEXT, "What fails together with it, such as its shelf; copies keep apart by this"), \
    OPTION("force", FLAG, "Overwrite it even if it holds something")

#define SCHEDULE_OPTIONS \
    OPTION("offset", DURATION, "How far into each period, which starts at midnight UTC and on Monday"), \
    OPTION("cap", SIZE, "Delete the oldest while they hold more than this in a share; 0 is no cap")

#define TIER_OPTIONS \
    OPTION("idle", DURATION, "Only files that were not used for this long"), \
    OPTION("min-size", SIZE, "Only files of at least this size"), \
    OPTION("above", NUMBER, "Only while the filesystem is fuller than this percentage")

#define CLIENT OPTION("client", TEXT, "Filled in by the web server: where the request comes from")

#define NEW_HEAD \
    NEEDED("head", TEXT, "This head's name"), \
    NEEDED("address", TEXT, "This head's fixed IPv4 address, on which heads talk to each other")

#define CLUSTER_OPTIONS \
    OPTION("cache-size", SIZE, "Each head's cache, from its next start; 0 takes a quarter of its memory"), \
    OPTION("patience", DURATION, "How much longer than usual a head may stall, as a busy hypervisor's guests do; at first 0"), \
    OPTION("disk-patterns", LIST, "Where heads look for disks; at first /dev/disk/by-id/*"), \
    OPTION("share-mode", TEXT, "The mode of a new share's root; at first 0775"), \
    OPTION("share-networks", LIST, "The networks that a new share admits; at first all"), \
    OPTION("share-root-squash", SWITCH, "Whether a new share squashes root; at first yes"), \
    OPTION("smb1", SWITCH, "Admit SMB1, for devices that know nothing safer; at first no"), \
    OPTION("discovery", SWITCH, "Whether the cluster shows in Windows' network view; at first yes")

#define ADDRESSING \
    OPTION("address", TEXT, "With its prefix, as 192.0.2.11/24; or dhcp, or none"), \
    OPTION("gateway", TEXT, "The default router"), \
    OPTION("dns", TEXT, "The name server"), \
    OPTION("mtu", NUMBER, "The largest packet")

#define SHARE_OPTIONS \
    OPTION("comment", TEXT, "A description, which SMB clients see"), \
    OPTION("networks", LIST, "The clients to admit, such as 192.0.2.0/24; empty admits all"), \
    OPTION("read-only", SWITCH, "Refuse every change"), \
    {"copies", PARAMETER_NUMBER, "Of its files' data; 0 is the volume's number", .choices = "0|1|2|3"}, \
    OPTION("defragment-every", DURATION, "How often to defragment it, when clients are quiet; at first 0, never"), \
    OPTION("root-squash", SWITCH, "Treat an NFS client's root as nobody"), \
    OPTION("nfs", SWITCH, "Serve it over NFS"), \
    OPTION("nfs-security", LIST, "What NFS clients may use, of sys, krb5, krb5i and krb5p; at first sys"), \
    OPTION("smb", SWITCH, "Serve it over SMB"), \
    OPTION("smb-signing", SWITCH, "Require SMB signing; this binds the clients of every share"), \
    OPTION("smb-encryption", SWITCH, "Require SMB encryption"), \
    OPTION("guest", SWITCH, "Admit SMB clients without a password, as the user nobody"), \
    OPTION("time-machine", SWITCH, "Offer it to Macs for their backups"), \
    OPTION("sync-on-write", SWITCH, "Make each SMB write stable before it is acknowledged"), \
    OPTION("sync-on-close", SWITCH, "Make a file stable when an SMB client closes it")

const struct operation operations[] = {
    {"status", "Show the heads, addresses and filesystems", OPERATION_READS, HANDLER(handle_status)},

    {"cluster create", "Found a cluster, with this head as its first", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The cluster's name, of at most 15 characters"), NEW_HEAD, CLUSTER_OPTIONS),
     HANDLER(handle_cluster_create)},
    {"cluster token", "Make a token with which one head can join, within an hour", OPERATION_CHANGES,
     HANDLER(handle_cluster_token)},
    {"cluster join", "Add this head to a cluster", OPERATION_CHANGES,
     PARAMETERS(NEEDED("token", SECRET, "From \"lernas cluster token\" on one of its heads"), NEW_HEAD),
     HANDLER(handle_cluster_join)},
    {"cluster show", "Show the cluster's settings", OPERATION_READS, HANDLER(handle_cluster_set)},
    {"cluster set", "Change the cluster's settings, or with no option show them", OPERATION_CHANGES,
     PARAMETERS(CLUSTER_OPTIONS), HANDLER(handle_cluster_set)},
    {"cluster leave", "Make a head blank that was removed while it was off", OPERATION_DESTROYS,
     PARAMETERS(CONSENT), HANDLER(handle_cluster_leave)},

    {"head list", "List the heads", OPERATION_READS, NULL, "name,address,state,ready,smb,drained",
     HANDLER(handle_head_list)},
    {"head drain", "Move every address and metadata server off a head", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The head")), HANDLER(handle_head_drain)},
    {"head resume", "Let a drained head serve again", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The head")), HANDLER(handle_head_resume)},
    {"head remove", "Take a head that is drained or off out of the cluster", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The head")), HANDLER(handle_head_remove)},

    {"guard list", "Show each head's tie-breaker, watchdog, reservations and fence agent", OPERATION_READS, NULL,
     "head,tie_breaker,watchdog,reservations,fencing,agent", HANDLER(handle_guard_list)},
    {"guard show", "Show which optional guards are on", OPERATION_READS, HANDLER(handle_guard_set)},
    {"guard set", "Turn optional guards on or off, or with no option show them", OPERATION_CHANGES,
     PARAMETERS(OPTION("watchdog", TEXT, "The device that resets a head that hangs, such as /dev/watchdog; empty for none"),
                OPTION("reservations", SWITCH, "Have the disks refuse a lost head, by SCSI-3 persistent reservations")),
     HANDLER(handle_guard_set)},
    {"fence set", "Have a fence agent reset a head when it is lost", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The head"), WORD("agent", "One of Debian's fence agents, such as fence_ipmilan"),
                OPTION("options", LIST, "The agent's options, such as ip=192.0.2.7,username=admin"),
                OPTION("password", SECRET, "The agent's password")),
     HANDLER(handle_fence_set)},
    {"fence remove", "Take away a head's fence agent", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The head")), HANDLER(handle_fence_remove)},

    {"address list", "List the service addresses", OPERATION_READS, NULL, "address,head,home,smb",
     HANDLER(handle_address_list)},
    {"address add", "Add a service address, to which clients connect", OPERATION_CHANGES,
     PARAMETERS(WORD("address", "An unused IPv4 address in one of the heads' networks"),
                OPTION("home", TEXT, "The head that serves it while it can; if not given, the one with fewest")),
     HANDLER(handle_address_add)},
    {"address set", "Give a service address another home", OPERATION_CHANGES,
     PARAMETERS(WORD("address", "The service address"), NEEDED("home", TEXT, "The head that serves it while it can")),
     HANDLER(handle_address_set)},
    {"address move", "Move a service address, with its NFS state", OPERATION_CHANGES,
     PARAMETERS(WORD("address", "The service address"), WORD("head", "The head that is to serve it")),
     HANDLER(handle_address_move)},
    {"address remove", "Stop serving on an address", OPERATION_CHANGES,
     PARAMETERS(WORD("address", "The service address")), HANDLER(handle_address_remove)},

    {"disk list", "List the disks that this head sees", OPERATION_READS, NULL, "path,bytes,volume,number,state,bytes_used,domain,holds,problem",
     HANDLER(handle_disk_list)},
    {"volume list", "List the volumes", OPERATION_READS, NULL, 
     "name,state,filesystem,layout,copies,bytes_total,bytes_free,next_scrub",
     HANDLER(handle_volume_list)},
    {"volume create", "Make a volume of disks that every head sees, with a filesystem on it", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The volume's name"),
                {"disks", PARAMETER_LIST, "Block devices or files", .required = true, .positional = true},
                {"layout", PARAMETER_TEXT, "mirror, unless there is one disk",
                 .choices = "mirror|stripe|concatenated"},
                OPTION("domains", LIST, "For each disk, what fails together with it; copies keep apart by this"),
                {"copies", PARAMETER_NUMBER, "Of a mirror; 2 if not given", .choices = "2|3"},
                OPTION("filesystem", TEXT, "The filesystem's name; \"main\" for the first, then the volume's"),
                OPTION("force", FLAG, "Overwrite disks that hold something")),
     HANDLER(handle_volume_create)},
    {"volume add-disk", "Add a disk to a volume", OPERATION_CHANGES, PARAMETERS(VOLUME, NEW_DISK, WAIT),
     HANDLER(handle_volume_add_disk)},
    {"volume replace-disk", "Put a new disk in the place of another, working or not", OPERATION_CHANGES,
     PARAMETERS(VOLUME, MEMBER, NEW_DISK, WAIT), HANDLER(handle_volume_replace_disk)},
    {"volume remove-disk", "Move a disk's data to the others, and take it out", OPERATION_CHANGES,
     PARAMETERS(VOLUME, MEMBER, OPTION("lose-data", FLAG, "Give up, for good, the data that only this failed disk has"), WAIT),
     HANDLER(handle_volume_remove_disk)},
    {"volume set-domain", "Say what fails together with a disk, so that copies keep apart", OPERATION_CHANGES,
     PARAMETERS(VOLUME, MEMBER, WORD("domain", "Any name, such as that of its shelf")), HANDLER(handle_volume_set_domain)},
    {"volume set-copies", "Change how many copies a volume keeps", OPERATION_CHANGES,
     PARAMETERS(VOLUME, {"copies", PARAMETER_NUMBER, "With 1, a failed disk loses data", .required = true,
                         .positional = true, .choices = "1|2|3"}, WAIT),
     HANDLER(handle_volume_set_copies)},
    {"volume rebalance", "Spread a volume's data evenly over its disks", OPERATION_CHANGES, PARAMETERS(VOLUME, WAIT),
     HANDLER(handle_volume_rebalance)},
    {"volume grow", "Take up the space of disks that have grown", OPERATION_CHANGES, PARAMETERS(VOLUME),
     HANDLER(handle_volume_grow)},
    {"volume scrub", "Read every copy of everything, and repair the bad ones", OPERATION_CHANGES,
     PARAMETERS(VOLUME, WAIT), HANDLER(handle_volume_scrub)},
    {"volume set", "Say how often a volume is scrubbed, when clients are quiet", OPERATION_CHANGES,
     PARAMETERS(VOLUME, OPTION("scrub-every", DURATION, "At first 30d; 0 is never")), HANDLER(handle_volume_set)},
    {"damage list", "List the files with data that is good on no copy", OPERATION_READS, NULL,
     "share,path,offset,length,found", HANDLER(handle_damage_list), .names_files = true},

    {"job list", "List the long jobs, and the latest that have ended", OPERATION_READS,
     PARAMETERS(OPTION("filesystem", TEXT, "Only those of this filesystem")),
     "id,filesystem,kind,subject,state,progress,seconds_left,note", HANDLER(handle_job_list), .keys = "id,filesystem"},
    {"job pause", "Pause a job", OPERATION_CHANGES, PARAMETERS(JOB), HANDLER(handle_job_pause)},
    {"job resume", "Let a paused job go on", OPERATION_CHANGES, PARAMETERS(JOB), HANDLER(handle_job_resume)},
    {"job cancel", "End a job; what it has done stays", OPERATION_CHANGES, PARAMETERS(JOB), HANDLER(handle_job_cancel)},
    {"job wait", "Follow a job to its end, and fail if it failed", OPERATION_READS, PARAMETERS(JOB),
     HANDLER(handle_job_wait)},

    {"fs list", "List the filesystems", OPERATION_READS, NULL,
     "name,volume,metadata_server,phase,bytes_total,bytes_free,preferred_heads", HANDLER(handle_fs_list)},
    {"fs check", "Check every structure and count of a filesystem, online", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The filesystem"),
                OPTION("repair", FLAG, "Mend what can be mended, and put orphans in lost+found")),
     HANDLER(handle_fs_check)},
    /* A tree's nodes hold small files whole, so it is not for those who may only look. */
    {"inspect", "Print a structure as it is on the disks", OPERATION_CHANGES,
     PARAMETERS(WORD("filesystem", "The filesystem"),
                {"what", PARAMETER_TEXT, "label, roster, root, chunks, chunk, node, tree or file", .required = true,
                 .positional = true, .choices = "label|roster|root|chunks|chunk|node|tree|file"},
                OPTION("chunk", COUNT, "Of a chunk or a node"), OPTION("block", COUNT, "Of a node, within its chunk"),
                OPTION("tree", COUNT, "Of a tree"), OPTION("object", COUNT, "Only this object of the tree"),
                OPTION("share", TEXT, "Of a file"), OPTION("path", TEXT, "Of a file, within its share")),
     HANDLER(handle_inspect)},
    {"fs relocate", "Move a filesystem's metadata server", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The filesystem"), WORD("head", "The head that is to have the role")),
     HANDLER(handle_fs_relocate)},
    {"fs prefer", "Say which heads take a filesystem's metadata server when the role is vacant", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The filesystem"),
                {"heads", PARAMETER_LIST, "In order; with none, roles spread over the heads", .positional = true}),
     HANDLER(handle_fs_prefer)},

    {"feature list", "List the optional features of the on-disk format", OPERATION_READS, NULL,
     "name,filesystem,enabled,level", HANDLER(handle_feature_list), .keys = "name,filesystem"},
    {"feature enable", "Switch a feature on, for good; a release that lacks it can no longer serve the filesystem",
     OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The feature"), OPTION("filesystem", TEXT, "The first if not given")),
     HANDLER(handle_feature_enable)},

    {"share list", "List the shares", OPERATION_READS, NULL, "name,filesystem,nfs,smb,read_only,networks,comment",
     HANDLER(handle_share_list)},
    {"share create", "Make a share, and serve it on every head", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The share's name"),
                OPTION("filesystem", TEXT, "Where it is kept; the first filesystem if not given"), SHARE_OPTIONS),
     HANDLER(handle_share_create)},
    {"share set", "Change how a share is served", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The share"), SHARE_OPTIONS), HANDLER(handle_share_set)},
    {"share delete", "Delete a share with all of its files", OPERATION_DESTROYS,
     PARAMETERS(WORD("name", "The share"), CONSENT), HANDLER(handle_share_delete)},
    {"share usage", "Show what each share holds, and its number of copies", OPERATION_READS, PARAMETERS(ANY_SHARE),
     "name,bytes,files,copies", HANDLER(handle_share_usage)},
    {"share defragment", "Rewrite a share's files in long runs", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The share"), WAIT), HANDLER(handle_share_defragment)},
    {"clone", "Copy a file or a directory as of one instant, sharing its blocks", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), WORD("path", "What to copy, within the share"),
                WORD("new-path", "The copy, which must not exist"),
                OPTION("new-share", TEXT, "Put the copy in another share of the same filesystem")),
     HANDLER(handle_clone)},

    {"snapshot list", "List the snapshots", OPERATION_READS,
     PARAMETERS(ANY_SHARE, OPTION("space", FLAG, "Work out the space that each holds, which takes longer")),
     "share,name,created,bytes,bytes_own,bytes_held", HANDLER(handle_snapshot_list), .keys = "share,name"},
    {"snapshot create", "Take a snapshot of a share", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), WORD("name", "Clients find it at /.snapshots/NAME")),
     HANDLER(handle_snapshot_create)},
    {"snapshot create-all", "Take a snapshot of every share of a filesystem, at one instant", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "Clients find it at /.snapshots/NAME"),
                OPTION("filesystem", TEXT, "The first if not given")),
     HANDLER(handle_snapshot_create_all)},
    {"snapshot restore", "Bring a file or a directory back from a snapshot; nothing is overwritten", OPERATION_CHANGES,
     PARAMETERS(SNAPSHOT, WORD("path", "The file or directory, within the share"),
                OPTION("to", TEXT, "Where to put it; if not given, in its old place, or beside what is there")),
     HANDLER(handle_snapshot_restore)},
    {"snapshot diff", "List what has changed since a snapshot", OPERATION_READS,
     PARAMETERS(SNAPSHOT, {"to", PARAMETER_TEXT, "A later snapshot; the share as it is if not given", .positional = true}),
     "change,path,old_path,where", HANDLER(handle_snapshot_diff)},
    {"snapshot clone", "Make a new, writable share of a snapshot", OPERATION_CHANGES,
     PARAMETERS(SNAPSHOT, WORD("new-share", "Its name; it admits the same clients")), HANDLER(handle_snapshot_clone)},
    {"snapshot rollback", "Make a whole share as it was in a snapshot", OPERATION_DESTROYS,
     PARAMETERS(SNAPSHOT, CONSENT), HANDLER(handle_snapshot_rollback)},
    {"snapshot delete", "Delete a snapshot; the versions of files that only it holds are lost", OPERATION_CHANGES,
     PARAMETERS(SNAPSHOT), HANDLER(handle_snapshot_delete)},

    {"schedule list", "List the snapshot schedules", OPERATION_READS, NULL,
     "name,shares,seconds_every,seconds_offset,keep,bytes_cap", HANDLER(handle_schedule_list)},
    {"schedule create", "Take snapshots by the clock, and delete the old ones", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "Its snapshots' names begin with this, such as hourly"),
                OPTION("share", TEXT, "Every share, at one instant, if not given"),
                NEEDED("every", DURATION, "Such as 15m, 1h or 7d"), NEEDED("keep", NUMBER, "How many to keep"),
                SCHEDULE_OPTIONS),
     HANDLER(handle_schedule_create)},
    {"schedule set", "Change a schedule; snapshots beyond its new limits are deleted", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The schedule"), OPTION("every", DURATION, "Such as 15m, 1h or 7d"),
                OPTION("keep", NUMBER, "How many to keep"), SCHEDULE_OPTIONS),
     HANDLER(handle_schedule_set)},
    {"schedule delete", "Delete a schedule, whose snapshots stay", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The schedule")), HANDLER(handle_schedule_delete)},

    {"undelete list", "List the deleted files that can be restored", OPERATION_READS,
     PARAMETERS(ANY_SHARE, OPTION("matching", TEXT, "Only paths that hold this text")), "share,path,bytes,deleted,by,id",
     HANDLER(handle_undelete_list), .keys = "share,id", .names_files = true},
    {"undelete restore", "Bring back a deleted file, or a directory with what was in it", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), WORD("id", "From the list of deleted files")),
     HANDLER(handle_undelete_restore)},
    {"undelete shares", "Show for how long each share keeps deleted files", OPERATION_READS, NULL,
     "share,seconds_kept_for", HANDLER(handle_undelete_shares)},
    {"undelete set", "Say for how long a share keeps deleted files", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), NEEDED("keep", DURATION, "Such as 7d; 0 keeps none")),
     HANDLER(handle_undelete_set)},
    {"undelete purge", "Give up the deleted files that a share keeps", OPERATION_DESTROYS,
     PARAMETERS(WORD("share", "The share"), CONSENT), HANDLER(handle_undelete_purge)},

    {"quota list", "List what shares, users and groups use, and their limits", OPERATION_READS, PARAMETERS(ANY_SHARE),
     "share,user,group,state,bytes_used,bytes_soft_limit,bytes_limit,files_used,file_limit", HANDLER(handle_quota_list),
     .keys = "share,user,group"},
    {"quota set", "Limit a share, or a user or group in it; a limit of 0 is none", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), OPTION("user", NAME, "A name or a uid"), OPTION("group", NAME, "A name or a gid"),
                OPTION("bytes", SIZE, "The space that is never passed, such as 50G"),
                OPTION("files", COUNT, "The number of files that is never passed"),
                OPTION("soft-bytes", SIZE, "The space that may be passed for the time of grace"),
                OPTION("soft-files", COUNT, "The number of files that may be passed for that time"),
                OPTION("grace", DURATION, "Such as 7d")),
     HANDLER(handle_quota_set)},

    {"tier list", "Show each filesystem's archive", OPERATION_READS, NULL, "filesystem,directory,program",
     HANDLER(handle_tier_list)},
    {"tier set", "Give a filesystem an archive, which every head reaches under the same path", OPERATION_CHANGES,
     PARAMETERS(WORD("filesystem", "The filesystem"), OPTION("directory", TEXT, "Such as a mounted slower store"),
                OPTION("program", TEXT, "In place of a directory: a program that stores and fetches")),
     HANDLER(handle_tier_set)},
    {"tier out", "Move files' data to the archive; using a file brings it back", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), ANY_PATH, TIER_OPTIONS, WAIT), HANDLER(handle_tier_out)},
    {"tier in", "Bring files' data back from the archive", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), ANY_PATH, WAIT), HANDLER(handle_tier_in)},
    {"policy list", "List the tiering policies", OPERATION_READS, NULL,
     "share,seconds_idle,bytes_min_size,only_above,seconds_every", HANDLER(handle_policy_list)},
    {"policy set", "Tier a share by the clock; at first, files from 1M up that were idle for 30d", OPERATION_CHANGES,
     PARAMETERS(WORD("share", "The share"), TIER_OPTIONS, OPTION("every", DURATION, "How often to look; at first 1h")),
     HANDLER(handle_policy_set)},
    {"policy delete", "Stop tiering a share by the clock", OPERATION_CHANGES, PARAMETERS(WORD("share", "The share")),
     HANDLER(handle_policy_delete)},

    {"client list", "List the clients of every head, and how much each holds", OPERATION_READS, NULL,
     "client,protocol,head,who,shares,connections,opens,locks", HANDLER(handle_client_list)},
    {"lock list", "List the open files and byte-range locks of every protocol", OPERATION_READS,
     PARAMETERS(OPTION("share", TEXT, "Only in this share"), OPTION("client", TEXT, "Only of the client with this address")),
     "id,share,path,kind,holds,protocol,client,who,head", HANDLER(handle_lock_list)},
    {"lock break", "Take a lock or an open away from its holder; an NFS client loses its other locks too",
     OPERATION_CHANGES, PARAMETERS(WORD("id", "From \"lock list\"")), HANDLER(handle_lock_break)},

    {"user list", "List the users", OPERATION_READS, NULL, "name,uid,groups", HANDLER(handle_user_list)},
    {"user create", "Make a user, with the same id on every head", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The user's name"), NEEDED("password", SECRET, "For SMB"),
                OPTION("uid", NUMBER, "To match NFS clients; the next from 10000 if not given"),
                OPTION("groups", LIST, "The groups that the user is in, beside \"users\"")),
     HANDLER(handle_user_create)},
    {"user set", "Change a user's password or groups", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The user"), OPTION("password", SECRET, "For SMB"),
                OPTION("groups", LIST, "The groups that the user is in, beside \"users\"")),
     HANDLER(handle_user_set)},
    {"user delete", "Delete a user, whose files stay", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The user")), HANDLER(handle_user_delete)},

    {"group list", "List the groups", OPERATION_READS, NULL, "name,gid,members", HANDLER(handle_group_list)},
    {"group create", "Make a group, with the same id on every head", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The group's name"),
                OPTION("gid", NUMBER, "To match NFS clients; the next from 10000 if not given")),
     HANDLER(handle_group_create)},
    {"group delete", "Delete a group, whose files stay", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The group")), HANDLER(handle_group_delete)},

    {"domain list", "Show the Active Directory domain that the cluster has joined", OPERATION_READS, NULL,
     "name,workgroup,host,dns,ids,first_id,last_id", HANDLER(handle_domain_list)},
    {"domain join", "Join an Active Directory domain, as one computer; SMB clients reconnect", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The domain's DNS name, such as ad.example.org"),
                NEEDED("user", TEXT, "Someone who may add computers to it"),
                NEEDED("password", SECRET, "That user's; it is not kept"),
                OPTION("dns", LIST, "Name servers that know the domain; each head's own if not given"),
                OPTION("unit", TEXT, "Where the computer's account goes, such as Servers/Storage"),
                {"ids", PARAMETER_TEXT, "rid adds first-id to each RID, and is the default; rfc2307 takes "
                 "uidNumber and gidNumber", .choices = "rid|rfc2307"},
                OPTION("first-id", NUMBER, "The lowest uid or gid of the domain; 1000000 if not given"),
                OPTION("last-id", NUMBER, "The highest; 1999999999 if not given")),
     HANDLER(handle_domain_join)},
    {"domain check", "Prove the cluster's account to a domain controller, from this head", OPERATION_READS,
     HANDLER(handle_domain_check)},
    {"domain leave", "Leave the domain, whose users' files stay; SMB clients reconnect", OPERATION_CHANGES,
     PARAMETERS(OPTION("user", TEXT, "Someone who may delete the computer's account; without one it stays"),
                OPTION("password", SECRET, "That user's")),
     HANDLER(handle_domain_leave)},

    /* An export holds the users' NT hashes, so it is not for those who may only look. */
    {"config export", "Print the configuration as text", OPERATION_CHANGES, HANDLER(handle_config_export),
     .file = "lernas.conf"},
    {"config import", "Make the addresses, shares, users and groups those of a file", OPERATION_CHANGES,
     PARAMETERS({"file", PARAMETER_DOCUMENT, "As \"config export\" writes it", .required = true, .positional = true}),
     HANDLER(handle_config_import)},
    {"config history", "List who changed the configuration, and when", OPERATION_READS, NULL,
     "generation,time,who,what,restorable", HANDLER(handle_config_history)},
    {"config rollback", "Return to an earlier configuration; no file is deleted", OPERATION_CHANGES,
     PARAMETERS({"generation", PARAMETER_NUMBER, "From \"config history\"", .required = true, .positional = true}),
     HANDLER(handle_config_rollback)},

    {"network list", "List this machine's network interfaces", OPERATION_READS, NULL,
     "name,kind,state,address,gateway,dns,mtu,in_use", HANDLER(handle_machine)},
    {"network set", "Set an interface's address; a head in a cluster must keep the one that it joined with",
     OPERATION_CHANGES, PARAMETERS(WORD("name", "The interface"), ADDRESSING), HANDLER(handle_machine)},
    {"network create", "Make a bond of ports, or a VLAN on one", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The new interface, such as bond0"), NEEDED("ports", LIST, "The interfaces beneath it"),
                OPTION("vlan", NUMBER, "The tag of a VLAN; without one it is a bond"),
                {"mode", PARAMETER_TEXT, "Of a bond; active-backup if not given", .choices = "active-backup|802.3ad"},
                ADDRESSING),
     HANDLER(handle_machine)},
    {"network delete", "Delete a bond or a VLAN", OPERATION_CHANGES, PARAMETERS(WORD("name", "The interface")),
     HANDLER(handle_machine)},

    {"iscsi list", "List this machine's iSCSI targets", OPERATION_READS, NULL, "target,portal,state",
     HANDLER(handle_machine)},
    {"iscsi show", "Show this machine's initiator name", OPERATION_READS, HANDLER(handle_machine)},
    {"iscsi add", "Connect to a portal's targets, now and at every boot", OPERATION_CHANGES,
     PARAMETERS(WORD("portal", "Its IPv4 address; add each portal of a target for multipath")), HANDLER(handle_machine)},
    {"iscsi remove", "Disconnect from a target whose disks no volume uses, at all its portals", OPERATION_CHANGES,
     PARAMETERS(WORD("target", "The target's name")), HANDLER(handle_machine)},
    {"multipath list", "List the disks that this machine reaches by several paths", OPERATION_READS, NULL,
     "disk,state,paths,working", HANDLER(handle_machine)},

    {"time list", "Show this machine's clock, and where it gets the time", OPERATION_READS, NULL,
     "servers,state,clock", HANDLER(handle_machine)},
    {"time set", "Say where this machine gets the time", OPERATION_CHANGES,
     PARAMETERS(OPTION("servers", LIST, "NTP servers; with none, those that DHCP names, or else Debian's")),
     HANDLER(handle_machine)},

    {"system list", "List this machine's two system slots", OPERATION_READS, NULL, "slot,state,version",
     HANDLER(handle_machine)},
    {"system update", "Install a signed update into the other slot", OPERATION_CHANGES,
     PARAMETERS(NEEDED("url", TEXT, "Where this head can fetch lernas.raucb, by HTTP or HTTPS")),
     HANDLER(handle_machine)},
    {"system restart", "Hand this head's work to the others, and restart it", OPERATION_CHANGES,
     HANDLER(handle_machine)},
    {"system authorize", "Say who may log in to this machine as root, over SSH", OPERATION_CHANGES,
     PARAMETERS(OPTION("keys", DOCUMENT, "Public keys, one a line, in place of the present ones")),
     HANDLER(handle_machine)},

    {"update list", "Show how far the latest rolling update has come", OPERATION_READS, NULL, "head,state,note",
     HANDLER(handle_update_list)},
    {"update start", "Install a signed update and restart, head by head, while the others serve", OPERATION_CHANGES,
     PARAMETERS(NEEDED("url", TEXT, "Where the heads can fetch lernas.raucb, by HTTP or HTTPS")),
     HANDLER(handle_update_start)},
    {"update cancel", "Stop a rolling update", OPERATION_CHANGES, HANDLER(handle_update_cancel)},

    {"event list", "List what has befallen the cluster, as this head saw it", OPERATION_READS, NULL,
     "time,level,event", HANDLER(handle_event_list)},
    {"audit list", "List who logged in or asked for a change", OPERATION_READS, NULL,
     "time,who,head,what,outcome", HANDLER(handle_audit_list)},
    {"traffic", "Show the cluster's bytes a second and latency over the last five minutes", OPERATION_READS, NULL,
     "time,data_bytes_read,data_bytes_written,microseconds_read,microseconds_write,microseconds_metadata,bytes_used", HANDLER(handle_traffic)},
    {"metrics", "Print the status in Prometheus's format", OPERATION_READS, HANDLER(handle_metrics)},

    {"alert list", "List who is told of events, by mail or webhook", OPERATION_READS, NULL, "name,to,least,problem",
     HANDLER(handle_alert_list)},
    {"alert create", "Have events sent by mail, or to a webhook", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "A name for this receiver"),
                OPTION("mail", LIST, "The addresses to mail"),
                OPTION("server", TEXT, "The mail server, as HOST, HOST:PORT or smtps://HOST"),
                OPTION("webhook", SECRET, "In place of mail: an http or https address, to which JSON is posted"),
                {"level", PARAMETER_TEXT, "The least that is sent; warning if not given", .choices = "good|warning|bad"},
                OPTION("sender", TEXT, "The address that mail comes from; the first one mailed if not given"),
                OPTION("user", TEXT, "To log in to the mail server, which must then offer TLS"),
                OPTION("password", SECRET, "That user's password")),
     HANDLER(handle_alert_create)},
    {"alert test", "Send a receiver an alert now, from this head", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The receiver")), HANDLER(handle_alert_test)},
    {"alert delete", "Stop sending events to a receiver", OPERATION_CHANGES, PARAMETERS(WORD("name", "The receiver")),
     HANDLER(handle_alert_delete)},

    /* Logs tell more than the lists do, so it is not for those who may only look. */
    {"support bundle", "Print the cluster's state and this head's logs, without secrets", OPERATION_CHANGES,
     HANDLER(handle_support_bundle), .file = "lernas-support.txt"},
    {"trace start", "Have every head log each request, under an id that follows it from head to head",
     OPERATION_CHANGES, HANDLER(handle_trace_start)},
    {"trace stop", "Stop logging each request", OPERATION_CHANGES, HANDLER(handle_trace_stop)},

    {"account list", "List the administrators of the web admin", OPERATION_READS, NULL, "name,read_only",
     HANDLER(handle_account_list)},
    {"account create", "Make an administrator of the web admin", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The name to log in with"), NEEDED("password", SECRET, "At least 8 characters"),
                OPTION("read-only", FLAG, "It may look, but change nothing")),
     HANDLER(handle_account_create)},
    {"account set", "Change an administrator's password or role", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The account"), OPTION("password", SECRET, "A new one ends the account's sessions"),
                OPTION("read-only", SWITCH, "It may look, but change nothing")),
     HANDLER(handle_account_set)},
    {"account delete", "Delete an administrator, whose sessions end", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The account")), HANDLER(handle_account_delete)},

    {"token list", "List the tokens with which programs use the API", OPERATION_READS, NULL,
     "name,read_only,created", HANDLER(handle_token_list)},
    {"token create", "Make an API token, which is shown only this once", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "What it is for"), OPTION("read-only", FLAG, "It may look, but change nothing")),
     HANDLER(handle_token_create)},
    {"token delete", "Delete an API token, which stops working at once", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The token's name")), HANDLER(handle_token_delete)},

    {"certificate import", "Give the web admin another TLS certificate, on every head", OPERATION_CHANGES,
     PARAMETERS({"file", PARAMETER_DOCUMENT, "In PEM form: the certificate, its chain and its private key",
                 .required = true, .positional = true}),
     HANDLER(handle_certificate_import)},

    {"session start", "Log in, for a token that lasts eight hours", OPERATION_CHANGES,
     PARAMETERS(WORD("name", "The account"), NEEDED("password", SECRET, "Its password"), CLIENT),
     HANDLER(handle_session_start), AUDIENCE_ANYONE},
    {"session show", "Show who is asking", OPERATION_READS, HANDLER(handle_session_show)},
    {"session end", "Log out", OPERATION_CHANGES, HANDLER(handle_session_end), AUDIENCE_READERS},
    {"setup show", "Show whether this head awaits its first administrator, and to root the code", OPERATION_READS,
     HANDLER(handle_setup_show), AUDIENCE_ANYONE},
    {"setup start", "Log in to a head that has no administrator yet", OPERATION_CHANGES,
     PARAMETERS(NEEDED("code", SECRET, "From the head's console"), CLIENT), HANDLER(handle_setup_start),
     AUDIENCE_ANYONE},
    {0},
};
/* clang-format on */
