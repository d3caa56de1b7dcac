/* The filesystem's half of `fs check`: one share's names, inodes, extents, blobs and usage against each
 * other. audit.c finds what is wrong, and repair.c puts it right. */
#pragma once

#include "mds/core/directory.h"
#include "store/pace.h"
#include "store/report.h"

/* What is known of one inode or blob: what it says of itself, and what the other items say. */
struct account {
    struct table_entry entry;
    bool exists;
    bool faulty;
    bool connected; /* its parents lead to the root, or to something that is deleted */
    bool orphan;
    bool in_trash;
    uint32_t flags;
    uint32_t type;
    uint32_t named_type;
    uint64_t links;
    uint64_t references;
    uint64_t subdirectories;
    uint64_t parent;
    uint64_t blocks;  /* that it really has */
    struct key named; /* one of its names; or, for a directory of streams, their file */
};

struct tally {
    struct table_entry entry; /* by account */
    struct usage_record found;
    struct usage_record recorded;
};

struct audit {
    struct mds *mds;
    struct report *report;
    struct pace *pace;
    uint64_t share;
    const uint8_t *scope; /* a bit for each of the screen's buckets whose objects it judges; NULL: all */
    bool with_usage;      /* it judges that too */

    uint64_t next_inode;
    uint64_t inode_count;
    bool complete; /* every item could be read */
    struct table accounts;
    struct account elsewhere;
    struct table tallies;
    struct table quotas; /* with the next, for quota_audit.c */
    bool has_quotas;
    struct key *strays; /* items that are malformed, or belong to nothing */
    size_t stray_count;
    wire_attributes file; /* whose items are being read */
    uint64_t mapped_end;
};

/* Within a transaction that has changed nothing. */
void audit_share(struct audit *audit);
void audit_fini(struct audit *audit);
/* The count of links, or of a blob's references, that the other items call for. */
uint64_t account_links_due(const struct account *account);
