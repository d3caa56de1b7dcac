/* Where lernas-manager keeps things on a head. */
#pragma once

/* Made afresh at each start. */
#define RUN_DIRECTORY "/run/lernas"
#define CLUSTER_LOCK_HELPER RUN_DIRECTORY "/cluster-lock"
#define CLUSTER_LOCK_SOCKET RUN_DIRECTORY "/cluster-lock.sock"
#define CONFIG_COPY_FILE RUN_DIRECTORY "/config.copy"
#define SMBPASSWD_FILE RUN_DIRECTORY "/smbpasswd"
#define DOMAIN_DIRECTORY RUN_DIRECTORY "/domain"
#define RECORDS_DIRECTORY RUN_DIRECTORY "/records"

/* Outlives a restart, and holds these files. */
#define DEFAULT_STATE_DIRECTORY "/var/lib/lernas"
#define STATE_HEAD_ID "head-id"
#define STATE_CLUSTER_KEY "cluster.key"
#define STATE_CONFIG "config.db"
#define STATE_PEERS "peers.db"
#define STATE_LEDGER "ledger"
#define STATE_DISK_TABLES "rosters"
#define STATE_DISKS "disks.json"
#define STATE_CERTIFICATE "web.pem"
