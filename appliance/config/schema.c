#include "appliance/config/schema.h"

#include <stddef.h>

static const char FIRST_RELEASE[] =
    "CREATE TABLE cluster ("
    "  name TEXT NOT NULL DEFAULT '',"
    "  generation INTEGER NOT NULL DEFAULT 0,"     /* counts the changes */
    "  last_export_id INTEGER NOT NULL DEFAULT 0," /* NFS handles hold export ids, so none is used twice */
    "  last_uid INTEGER NOT NULL DEFAULT 9999,"    /* nor is a chosen id, since files outlive their owners */
    "  last_gid INTEGER NOT NULL DEFAULT 9999,"
    "  cache_size INTEGER NOT NULL DEFAULT 0," /* 0: a quarter of the head's memory */
    "  disk_patterns LIST NOT NULL DEFAULT '[\"/dev/disk/by-id/*\"]',"
    "  share_mode TEXT NOT NULL DEFAULT '0775',"
    "  share_networks LIST NOT NULL DEFAULT '[]',"
    "  share_root_squash BOOLEAN NOT NULL DEFAULT TRUE);"
    "INSERT INTO cluster DEFAULT VALUES;"

    "CREATE TABLE heads ("
    "  id INTEGER PRIMARY KEY,"
    "  name TEXT NOT NULL UNIQUE,"
    "  address TEXT NOT NULL,"
    "  drained BOOLEAN NOT NULL DEFAULT FALSE,"
    "  joined BOOLEAN NOT NULL DEFAULT FALSE);" /* it has been in a quorum, and its vote is expected */

    "CREATE TABLE guards ("
    "  tie_breaker_disk TEXT NOT NULL DEFAULT '',"
    "  tie_breaker_label TEXT NOT NULL DEFAULT '',"
    "  watchdog TEXT NOT NULL DEFAULT '',"
    "  reservations BOOLEAN NOT NULL DEFAULT FALSE,"
    "  reserved_disks LIST NOT NULL DEFAULT '[]');"
    "INSERT INTO guards DEFAULT VALUES;"

    "CREATE TABLE fences ("
    "  head INTEGER PRIMARY KEY,"
    "  agent TEXT NOT NULL,"
    "  options LIST NOT NULL,"
    "  password TEXT NOT NULL);"
    "CREATE TRIGGER forget_fence AFTER DELETE ON heads BEGIN DELETE FROM fences WHERE head = OLD.id; END;"

    "CREATE TABLE invitations (key TEXT NOT NULL, expires INTEGER NOT NULL);"

    "CREATE TABLE addresses ("
    "  id INTEGER PRIMARY KEY,"
    "  address TEXT NOT NULL UNIQUE,"
    "  home TEXT NOT NULL DEFAULT '');"

    "CREATE TABLE filesystems ("
    "  name TEXT NOT NULL UNIQUE,"
    "  id TEXT NOT NULL UNIQUE,"
    "  volume TEXT NOT NULL UNIQUE,"
    "  copies INTEGER NOT NULL DEFAULT 1,"
    "  preferred_heads LIST NOT NULL DEFAULT '[]');"

    "CREATE TABLE shares ("
    "  name TEXT NOT NULL UNIQUE,"
    "  export_id INTEGER NOT NULL DEFAULT 0,"
    "  filesystem TEXT NOT NULL,"
    "  comment TEXT NOT NULL DEFAULT '',"
    "  nfs BOOLEAN NOT NULL DEFAULT TRUE,"
    "  smb BOOLEAN NOT NULL DEFAULT TRUE,"
    "  networks LIST NOT NULL DEFAULT '[]',"
    "  read_only BOOLEAN NOT NULL DEFAULT FALSE,"
    "  root_squash BOOLEAN NOT NULL DEFAULT TRUE,"
    "  smb_signing BOOLEAN NOT NULL DEFAULT FALSE,"
    "  smb_encryption BOOLEAN NOT NULL DEFAULT FALSE,"
    "  sync_on_write BOOLEAN NOT NULL DEFAULT TRUE,"
    "  sync_on_close BOOLEAN NOT NULL DEFAULT TRUE,"
    "  deleting BOOLEAN NOT NULL DEFAULT FALSE);" /* no longer served; its files are being removed */
    "CREATE TRIGGER number_share AFTER INSERT ON shares BEGIN"
    "  UPDATE cluster SET last_export_id = last_export_id + 1;"
    "  UPDATE shares SET export_id = (SELECT last_export_id FROM cluster) WHERE rowid = NEW.rowid;"
    "END;"

    "CREATE TABLE groups (name TEXT NOT NULL UNIQUE, gid INTEGER NOT NULL);"

    "CREATE TABLE users ("
    "  name TEXT NOT NULL UNIQUE,"
    "  uid INTEGER NOT NULL,"
    "  groups LIST NOT NULL DEFAULT '[]',"
    "  nt_hash TEXT NOT NULL);"

    "CREATE TABLE accounts (name TEXT NOT NULL UNIQUE, hash TEXT NOT NULL, read_only BOOLEAN NOT NULL);"
    "CREATE TABLE tokens ("
    "  name TEXT NOT NULL UNIQUE,"
    "  hash TEXT NOT NULL,"
    "  read_only BOOLEAN NOT NULL,"
    "  created TEXT NOT NULL);"
    "CREATE TABLE ended_sessions (id TEXT NOT NULL UNIQUE, expires INTEGER NOT NULL);"
    "CREATE TABLE certificates (pem TEXT NOT NULL);" /* the web admin's: at most one */

    "CREATE TABLE history ("
    "  generation INTEGER PRIMARY KEY,"
    "  time INTEGER NOT NULL,"
    "  who TEXT NOT NULL,"
    "  what TEXT NOT NULL);"

    /* The configuration after each of the latest changes. */
    "CREATE TABLE exports (generation INTEGER PRIMARY KEY, export TEXT NOT NULL);";

static const char ALERTS_AND_ROLLOUT[] =
    "ALTER TABLE cluster ADD trace BOOLEAN NOT NULL DEFAULT FALSE;"

    /* Each has a webhook, or else addresses to mail and a server. */
    "CREATE TABLE alerts ("
    "  name TEXT NOT NULL UNIQUE,"
    "  level TEXT NOT NULL DEFAULT 'warning',"
    "  webhook TEXT NOT NULL DEFAULT '',"
    "  mail LIST NOT NULL DEFAULT '[]',"
    "  server TEXT NOT NULL DEFAULT '',"
    "  sender TEXT NOT NULL DEFAULT '',"
    "  user TEXT NOT NULL DEFAULT '',"
    "  password TEXT NOT NULL DEFAULT '');"

    /* The latest rolling update: a row for each head, in their order. */
    "CREATE TABLE rollout ("
    "  head TEXT NOT NULL UNIQUE,"
    "  url TEXT NOT NULL,"
    "  state TEXT NOT NULL DEFAULT 'waiting',"
    "  old_slot TEXT NOT NULL DEFAULT '',"
    "  old_boot TEXT NOT NULL DEFAULT '',"
    "  problem TEXT NOT NULL DEFAULT '');"
    "CREATE TRIGGER forget_rollout AFTER DELETE ON heads BEGIN DELETE FROM rollout "
    "WHERE head = OLD.name; END;";

static const char DIRECTORY[] =
    "CREATE TABLE domains (" /* the Active Directory domain that the cluster has joined: at most one */
    "  name TEXT NOT NULL,"
    "  workgroup TEXT NOT NULL,"
    "  dns LIST NOT NULL,"
    "  rfc2307 BOOLEAN NOT NULL,"
    "  first_id INTEGER NOT NULL,"
    "  last_id INTEGER NOT NULL,"
    "  secrets TEXT NOT NULL," /* Samba's secrets.tdb, in base64 */
    "  keytab TEXT NOT NULL);"
    "ALTER TABLE shares ADD nfs_security LIST NOT NULL DEFAULT '[\"sys\"]';"
    "ALTER TABLE cluster ADD discovery BOOLEAN NOT NULL DEFAULT TRUE;";

static const char TIME_MACHINE[] = "ALTER TABLE shares ADD time_machine BOOLEAN NOT NULL DEFAULT FALSE;"
                                   "ALTER TABLE shares ADD guest BOOLEAN NOT NULL DEFAULT FALSE;"
                                   "ALTER TABLE cluster ADD smb1 BOOLEAN NOT NULL DEFAULT FALSE;";

static const char POLICIES[] =
    /* How often, where 0 is never; and the time from which the present period counts. */
    "ALTER TABLE filesystems ADD scrub_every DURATION NOT NULL DEFAULT 2592000;"
    "ALTER TABLE filesystems ADD scrubbed INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE shares ADD defragment_every DURATION NOT NULL DEFAULT 0;"
    "ALTER TABLE shares ADD defragmented INTEGER NOT NULL DEFAULT 0;"

    "CREATE TABLE schedules ("
    "  name TEXT NOT NULL UNIQUE,"
    "  share TEXT NOT NULL DEFAULT ''," /* empty: all shares of each filesystem, at one instant */
    "  every DURATION NOT NULL,"
    "  offset DURATION NOT NULL DEFAULT 0,"
    "  keep INTEGER NOT NULL,"
    "  cap SIZE NOT NULL DEFAULT 0);"

    "CREATE TABLE tier_policies ("
    "  share TEXT NOT NULL UNIQUE,"
    "  idle DURATION NOT NULL DEFAULT 2592000,"
    "  min_size SIZE NOT NULL DEFAULT 1048576,"
    "  above INTEGER NOT NULL DEFAULT 0," /* percent of the filesystem */
    "  every DURATION NOT NULL DEFAULT 3600);"

    "CREATE TRIGGER forget_policies AFTER DELETE ON shares BEGIN"
    "  DELETE FROM schedules WHERE share = OLD.name;"
    "  DELETE FROM tier_policies WHERE share = OLD.name;"
    "END;";

/* An address's id is its virtual router's, which is one byte. */
static const char ROUTER_IDS[] =
    "CREATE TRIGGER reuse_ids AFTER INSERT ON addresses WHEN NEW.id > 255 BEGIN"
    "  UPDATE addresses SET id = (SELECT min(free) FROM (SELECT 1 AS free UNION SELECT id + 1 FROM addresses"
    "    EXCEPT SELECT id FROM addresses)) WHERE id = NEW.id;"
    "END;";

static const char PATIENCE[] = "ALTER TABLE cluster ADD patience DURATION NOT NULL DEFAULT 0;";

#define RETIRE(id)                                                              \
    " BEGIN DELETE FROM retired_ids WHERE kind = '" id "' AND id = OLD." id ";" \
    "  INSERT INTO retired_ids VALUES ('" id "', OLD." id ", OLD.name); END;"

/* What earlier changes retired is taken from the exports and commands that the history still has. */
static const char RETIRED_IDS[] =
    "CREATE TABLE retired_ids (kind TEXT, id INTEGER, name TEXT NOT NULL, PRIMARY KEY (kind, id)) WITHOUT "
    "ROWID;"
    /* clang-format off */
    "CREATE TRIGGER retire_uid AFTER DELETE ON users" RETIRE("uid")
    "CREATE TRIGGER retire_gid AFTER DELETE ON groups" RETIRE("gid")
    "CREATE TRIGGER replace_uid AFTER UPDATE OF uid ON users WHEN NEW.uid != OLD.uid" RETIRE("uid")
    "CREATE TRIGGER replace_gid AFTER UPDATE OF gid ON groups WHEN NEW.gid != OLD.gid" RETIRE("gid")
    /* clang-format on */
    "WITH kinds (word, kind) AS (VALUES ('user', 'uid'), ('group', 'gid')),"
    "  sections AS (SELECT generation, value AS text FROM exports,"
    "    json_each('[' || replace(json_quote(replace(export, '\\', '')), '\\n\\n[', '\",\"') || ']')),"
    "  given (generation, kind, name, ending, rest) AS ("
    "    SELECT generation, kind, substr(text, length(word) + 2), ']', substr(text, instr(text, 'id = ') + 5)"
    "      FROM sections, kinds WHERE text GLOB word || ' *'"
    "    UNION ALL SELECT generation, kind, substr(what, length(word) + 9), ' ',"
    "        substr(what, instr(what, ' --' || kind) + 7)"
    "      FROM history, kinds WHERE what GLOB word || ' create * --' || kind || ' *')"
    "INSERT OR REPLACE INTO retired_ids"
    "  SELECT kind, CAST(rest AS INTEGER), substr(name, 1, instr(name, ending) - 1) FROM given"
    "  ORDER BY generation;"
    "DELETE FROM retired_ids WHERE (kind, id) IN"
    "  (SELECT 'uid', uid FROM users UNION ALL SELECT 'gid', gid FROM groups);";

/* The places of heads that are gone, until others join in them. */
static const char VACANCIES[] = "CREATE TABLE vacancies ("
                                "  name TEXT NOT NULL UNIQUE,"
                                "  address TEXT NOT NULL,"
                                "  homes LIST NOT NULL," /* the service addresses whose home it was */
                                "  ranks LIST NOT NULL," /* filesystem -> its place in preferred_heads */
                                "  fence LIST);";

static const char STALLS[] = "ALTER TABLE cluster ADD disk_timeout DURATION NOT NULL DEFAULT 600;"
                             "ALTER TABLE alerts ADD ca TEXT NOT NULL DEFAULT '';"; /* PEM, in base64 */

#define WITHOUT(list, name) \
    list " = (SELECT json_group_array(value) FROM json_each(" list ") WHERE value != " name ")"
/* Or somebody who is given the name later would get in. The share stays closed to others. */
#define STRIKE(name)                                                                            \
    " BEGIN UPDATE cluster SET " WITHOUT("administrators", name) ", " WITHOUT(                  \
        "backup_operators",                                                                     \
        name) ";"                                                                               \
              "  UPDATE shares SET restricted = TRUE, " WITHOUT("readers", name) ", " WITHOUT(  \
                  "writers", name) "    WHERE instr(readers || writers, json_quote(" name "));" \
                                   "  UPDATE shares SET owner = '' WHERE owner = " name "; END;"

/* A list of people has users' names, and groups' after an "@". */
static const char PERMISSIONS[] =
    "ALTER TABLE cluster ADD administrators LIST NOT NULL DEFAULT '[\"@Domain Admins\"]';"
    "ALTER TABLE cluster ADD backup_operators LIST NOT NULL DEFAULT '[]';"
    "ALTER TABLE shares ADD restricted BOOLEAN NOT NULL DEFAULT FALSE;" /* to its readers and writers */
    "ALTER TABLE shares ADD readers LIST NOT NULL DEFAULT '[]';"
    "ALTER TABLE shares ADD writers LIST NOT NULL DEFAULT '[]';"
    "ALTER TABLE shares ADD owner TEXT NOT NULL DEFAULT '';"
    "ALTER TABLE shares ADD hide_unreadable BOOLEAN NOT NULL DEFAULT FALSE;"
    "ALTER TABLE shares ADD drop_folder BOOLEAN NOT NULL DEFAULT FALSE;"
    "ALTER TABLE shares ADD homes BOOLEAN NOT NULL DEFAULT FALSE;"
    "ALTER TABLE shares ADD tree INTEGER NOT NULL DEFAULT 0;" /* its id there; 0 until that is needed */
    "CREATE TABLE domain_ids (name TEXT NOT NULL UNIQUE, id INTEGER NOT NULL);" /* of people in those lists */
    "CREATE TRIGGER forget_domain_ids AFTER DELETE ON domains BEGIN DELETE FROM domain_ids; END;"
    /* clang-format off */
    "CREATE TRIGGER strike_user AFTER DELETE ON users" STRIKE("OLD.name")
    "CREATE TRIGGER strike_group AFTER DELETE ON groups" STRIKE("'@' || OLD.name")
    /* clang-format on */
    /* Each name that a share has given up, with the first share to do so. */
    "CREATE TABLE former_names (name TEXT NOT NULL UNIQUE, export_id INTEGER NOT NULL);"
    "ALTER TABLE shares ADD namesake INTEGER NOT NULL DEFAULT 0;" /* as it was last imported; see export.c */
    "CREATE TRIGGER follow_rename AFTER UPDATE OF name ON shares BEGIN"
    "  UPDATE schedules SET share = NEW.name WHERE share = OLD.name;"
    "  UPDATE tier_policies SET share = NEW.name WHERE share = OLD.name;"
    "END;";

static const char CALENDAR[] =
    "ALTER TABLE cluster ADD time_zone TEXT NOT NULL DEFAULT 'UTC';"
    "ALTER TABLE schedules ADD at TEXT NOT NULL DEFAULT '';"  /* a time of day */
    "ALTER TABLE schedules ADD day TEXT NOT NULL DEFAULT '';" /* of the week or month */
    /* How many of each to keep, in place of `keep`. */
    "ALTER TABLE schedules ADD hourly INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE schedules ADD daily INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE schedules ADD weekly INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE schedules ADD monthly INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE schedules ADD yearly INTEGER NOT NULL DEFAULT 0;";

static const char TRUSTS[] =
    "ALTER TABLE domains ADD trusts LIST NOT NULL DEFAULT '[]';" /* each with its range of ids */
    "ALTER TABLE domains ADD password_every DURATION NOT NULL DEFAULT 2592000;"
    "ALTER TABLE domains ADD password_changed INTEGER NOT NULL DEFAULT 0;"
    /* As `secrets`, with a password that the domain may or may not have yet. */
    "ALTER TABLE domains ADD next_secrets TEXT NOT NULL DEFAULT '';";

static const char ADMISSION[] =
    "ALTER TABLE cluster ADD min_password_length INTEGER NOT NULL DEFAULT 1;"
    "ALTER TABLE cluster ADD lockout_attempts INTEGER NOT NULL DEFAULT 0;"
    "ALTER TABLE cluster ADD lockout_time DURATION NOT NULL DEFAULT 900;"
    "ALTER TABLE users ADD disabled BOOLEAN NOT NULL DEFAULT FALSE;"

    "CREATE TABLE lockouts ("
    "  name TEXT NOT NULL UNIQUE,"
    "  since INTEGER NOT NULL,"
    "  client TEXT NOT NULL);" /* from where the last wrong password came */
    "CREATE TRIGGER forget_lockout AFTER DELETE ON users BEGIN"
    "  DELETE FROM lockouts WHERE name = OLD.name;"
    "END;"

    "CREATE TABLE blocked_clients (address TEXT NOT NULL UNIQUE, comment TEXT NOT NULL DEFAULT '');"

    "CREATE TABLE host_names ("
    "  name TEXT NOT NULL UNIQUE,"
    "  addresses LIST NOT NULL,"
    "  problem TEXT NOT NULL DEFAULT '');" /* why the addresses are an earlier lookup's */

    "CREATE TABLE export_rules ("
    "  name TEXT NOT NULL UNIQUE," /* SHARE:CLIENTS, as no share's name holds a colon */
    "  share TEXT AS (substr(name, 1, instr(name, ':') - 1)),"
    "  clients TEXT AS (substr(name, instr(name, ':') + 1)),"
    "  deny BOOLEAN NOT NULL DEFAULT FALSE,"
    "  read_only BOOLEAN NOT NULL DEFAULT FALSE,"
    "  root_squash BOOLEAN NOT NULL DEFAULT TRUE,"
    "  all_squash BOOLEAN NOT NULL DEFAULT FALSE,"
    "  anonymous_uid INTEGER NOT NULL DEFAULT 65534,"
    "  anonymous_gid INTEGER NOT NULL DEFAULT 65534,"
    "  security LIST NOT NULL DEFAULT '[]');" /* empty: the share's */
    "CREATE TRIGGER rename_export_rules AFTER UPDATE OF name ON shares BEGIN"
    "  UPDATE export_rules SET name = NEW.name || ':' || clients WHERE share = OLD.name;"
    "END;"
    "CREATE TRIGGER withdraw_export_rules AFTER UPDATE OF deleting ON shares WHEN NEW.deleting BEGIN"
    "  DELETE FROM export_rules WHERE share = NEW.name;"
    "END;"
    "CREATE TRIGGER forget_export_rules AFTER DELETE ON shares BEGIN"
    "  DELETE FROM export_rules WHERE share = OLD.name;"
    "END;";

/* The hash of an account with a second factor begins with FACTOR_MARK. A head of an earlier release asks for
 * no code, but no password matches such a hash there. Triggers keep the mark, since they also run when that
 * head sets a password. Its random part keeps a new factor from reviving the sessions of an old one. */
static const char SECOND_FACTORS[] =
    "CREATE TABLE second_factors ("
    "  account TEXT NOT NULL UNIQUE,"
    "  secret TEXT NOT NULL," /* in base32 */
    "  confirmed BOOLEAN NOT NULL DEFAULT FALSE,"
    "  used_step INTEGER NOT NULL DEFAULT 0," /* the time step of the latest code that was accepted */
    "  recovery LIST NOT NULL DEFAULT '[]');" /* the hashes of the recovery codes that are left */
    "CREATE TRIGGER mark_hash AFTER UPDATE OF confirmed ON second_factors"
    "  WHEN NEW.confirmed AND NOT OLD.confirmed BEGIN"
    "  UPDATE accounts SET hash = '" FACTOR_MARK "' || hex(randomblob(8)) || hash WHERE name = NEW.account;"
    "END;"
    "CREATE TRIGGER mark_new_hash AFTER UPDATE OF hash ON accounts WHEN NEW.hash NOT GLOB '" FACTOR_MARK "*'"
    "  AND EXISTS (SELECT 1 FROM second_factors WHERE account = NEW.name AND confirmed) BEGIN"
    "  UPDATE accounts SET hash = '" FACTOR_MARK "' || hex(randomblob(8)) || hash WHERE name = NEW.name;"
    "END;"
    "CREATE TRIGGER unmark_hash AFTER DELETE ON second_factors WHEN OLD.confirmed BEGIN"
    "  UPDATE accounts SET hash = substr(hash, instr(hash, '$')) WHERE name = OLD.account;"
    "END;"
    "CREATE TRIGGER forget_factor AFTER DELETE ON accounts BEGIN"
    "  DELETE FROM second_factors WHERE account = OLD.name;"
    "END;";

/* Not rows of "alerts", which an earlier release would take for mail without recipients. */
static const char SYSLOGS[] = "CREATE TABLE syslogs ("
                              "  name TEXT NOT NULL UNIQUE,"
                              "  level TEXT NOT NULL DEFAULT 'good',"
                              "  syslog TEXT NOT NULL DEFAULT '');";

static const char PEER_CACHE[] = "ALTER TABLE cluster ADD peer_cache_network TEXT NOT NULL DEFAULT '';";

static const char PERSISTENT_HANDLES[] =
    "ALTER TABLE shares ADD continuous_availability BOOLEAN NOT NULL DEFAULT FALSE;";

static const char DELEGATIONS[] = "ALTER TABLE shares ADD nfs_delegations BOOLEAN NOT NULL DEFAULT FALSE;";

static const char SECOND_LINK[] = "ALTER TABLE heads ADD second_address TEXT NOT NULL DEFAULT '';";

/* Once `has_locked` is set, a filesystem that does not answer may hold a lock. Nothing clears it. */
static const char SNAPSHOT_LOCKS[] =
    "ALTER TABLE cluster ADD has_locked BOOLEAN NOT NULL DEFAULT FALSE;"
    "ALTER TABLE schedules ADD lock DURATION NOT NULL DEFAULT 0;"
    "CREATE TRIGGER note_new_locks AFTER INSERT ON schedules WHEN NEW.lock BEGIN"
    "  UPDATE cluster SET has_locked = TRUE;"
    "END;"
    "CREATE TRIGGER note_locks AFTER UPDATE OF lock ON schedules WHEN NEW.lock BEGIN"
    "  UPDATE cluster SET has_locked = TRUE;"
    "END;";

#define OFFERS "offers_all BOOLEAN NOT NULL, offers LIST NOT NULL"
#define REOFFER(table, value)                                                                           \
    "  UPDATE " table " SET offers = (SELECT json_group_array(iif(value = OLD.name, " value ", value))" \
    "    FROM json_each(offers) WHERE value != OLD.name OR " value " NOT NULL);"

static const char REPLICAS[] =
    "CREATE TABLE peers ("
    "  name TEXT NOT NULL UNIQUE,"
    "  pairing TEXT NOT NULL UNIQUE," /* its id, which both clusters know */
    "  key TEXT NOT NULL,"
    "  addresses LIST NOT NULL," OFFERS ");"
    "CREATE TABLE peer_invitations ("
    "  name TEXT NOT NULL," /* for the peer; empty: its cluster's */
    "  pairing TEXT NOT NULL UNIQUE,"
    "  key TEXT NOT NULL,"
    "  expires INTEGER NOT NULL," OFFERS ");"
    "CREATE TABLE replicas ("
    "  share TEXT NOT NULL UNIQUE,"
    "  peer TEXT NOT NULL,"
    "  source TEXT NOT NULL," /* the share's name there */
    "  every DURATION NOT NULL DEFAULT 60,"
    "  cap SIZE NOT NULL DEFAULT 0," /* a second */
    "  paused BOOLEAN NOT NULL DEFAULT FALSE,"
    "  asked INTEGER NOT NULL DEFAULT 0,"     /* counts the runs that administrators have asked for */
    "  manifest LIST NOT NULL DEFAULT '{}');" /* the latest that was followed, without its people */
    /* The pairing by which they have come. */
    "ALTER TABLE users ADD origin TEXT NOT NULL DEFAULT '';"
    /* clang-format off */
    "CREATE TRIGGER forget_replica AFTER DELETE ON shares BEGIN"
    "  DELETE FROM replicas WHERE share = OLD.name;"
    REOFFER("peers", "NULL") REOFFER("peer_invitations", "NULL")
    "END;"
    "CREATE TRIGGER rename_replica AFTER UPDATE OF name ON shares BEGIN"
    "  UPDATE replicas SET share = NEW.name WHERE share = OLD.name;"
    REOFFER("peers", "NEW.name") REOFFER("peer_invitations", "NEW.name")
    "END;";
/* clang-format on */

static const char FILE_AUDIT[] =
    "ALTER TABLE shares ADD audit TEXT NOT NULL DEFAULT 'off';"
    "ALTER TABLE shares ADD audit_syslog TEXT NOT NULL DEFAULT '';"
    "ALTER TABLE shares ADD ransomware_guard BOOLEAN NOT NULL DEFAULT FALSE;"
    "CREATE TRIGGER note_new_guard AFTER INSERT ON shares WHEN NEW.ransomware_guard BEGIN"
    "  UPDATE cluster SET has_locked = TRUE;"
    "END;"
    "CREATE TRIGGER note_guard AFTER UPDATE OF ransomware_guard ON shares WHEN NEW.ransomware_guard BEGIN"
    "  UPDATE cluster SET has_locked = TRUE;"
    "END;"
    "CREATE TABLE bursts ("
    "  id INTEGER PRIMARY KEY,"
    "  share TEXT NOT NULL,"
    "  uid INTEGER NOT NULL,"
    "  user TEXT NOT NULL,"
    "  client TEXT NOT NULL,"
    "  began INTEGER NOT NULL,"
    "  changes INTEGER NOT NULL," /* within the minute that raised the alert */
    "  before TEXT NOT NULL,"     /* the last snapshot from before it, or empty */
    "  snapshot TEXT NOT NULL,"   /* the one that was taken at the alert, or empty */
    "  state TEXT NOT NULL DEFAULT 'open',"
    "  UNIQUE (share, uid, began));"
    "CREATE TRIGGER forget_bursts AFTER DELETE ON shares BEGIN DELETE FROM bursts WHERE share = OLD.name; "
    "END;"
    "CREATE TRIGGER rename_bursts AFTER UPDATE OF name ON shares BEGIN"
    "  UPDATE bursts SET share = NEW.name WHERE share = OLD.name;"
    "END;";

/* Each "filesystem" is an id. */
static const char ENCRYPTION[] =
    /* A volume has several only while its key is being changed. */
    "CREATE TABLE volume_keys (filesystem TEXT NOT NULL, wrapped TEXT NOT NULL);"
    /* The head that may write its disks' headers. */
    "CREATE TABLE header_claims (filesystem TEXT NOT NULL UNIQUE, head INTEGER NOT NULL);"
    "CREATE TABLE conversions ("
    "  filesystem TEXT NOT NULL UNIQUE,"
    "  head INTEGER NOT NULL,"
    "  disk TEXT NOT NULL DEFAULT ''," /* the one that is out of the volume, or on its way out */
    "  domain TEXT NOT NULL DEFAULT '',"
    "  stopping BOOLEAN NOT NULL DEFAULT FALSE);";

const char *const schema_steps[] = {
    FIRST_RELEASE, ALERTS_AND_ROLLOUT, DIRECTORY,      TIME_MACHINE, POLICIES,    ROUTER_IDS,
    PATIENCE,      RETIRED_IDS,        VACANCIES,      STALLS,       PERMISSIONS, CALENDAR,
    TRUSTS,        ADMISSION,          SECOND_FACTORS, SYSLOGS,      PEER_CACHE,  PERSISTENT_HANDLES,
    DELEGATIONS,   SECOND_LINK,        SNAPSHOT_LOCKS, REPLICAS,     FILE_AUDIT,  ENCRYPTION,
    NULL};
