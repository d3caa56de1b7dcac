/* A directory's entries. Each stands at the hash of its folded name and a collision number, which together
 * are its listing cookie: names that differ only in case are neighbours, and no entry ever moves. */
#pragma once

#include "mds/core/inodes.h"

struct entry {
    uint64_t cookie; /* 0: no such entry */
    uint64_t inode;
    uint32_t type; /* as in a mode */
    char name[WIRE_NAME_MAX + 1];
};

/* What a directory has under one name. */
struct place {
    wire_attributes *directory;
    const char *name;
    struct entry exact;
    struct entry variant; /* the first that differs only in case or form */
    unsigned variant_count;
    uint64_t free_cookie; /* 0: there is none for this hash */
};

bool entry_parse(const struct item *item, struct entry *entry);

static inline struct key trash_key(uint64_t offset)
{
    return (struct key){0, KIND_TRASH, offset};
}

/* A name in the trash. Its cookie is its key. `deleted_by` may be NULL. */
bool entry_parse_trash(const struct item *item, struct entry *entry, uint32_t *deleted_by);
/* Whether the name, which no entry then has, means the share's snapshots. */
bool directory_hides_snapshots(const wire_attributes *directory, const char *name);
/* Fills in a place that has its directory and its name, and nothing else. */
int directory_search(struct mds *mds, struct place *place);
/* The lowest cookie that a name can have. */
uint64_t directory_hash(const struct mds *mds, const char *name);

/* Claims a directory that the caller may search, and looks for a name in it. */
int directory_find(struct request *request, const wire_handle *handle, uint32_t bits, const char *name,
                   struct place *place);

/* The first entry after `cookie`, or -ENOENT. */
int directory_next(struct mds *mds, const wire_attributes *directory, uint64_t cookie, struct entry *entry);

/* After a miss (STORE3): begins to read the inodes of the entries that follow `cookie`. Each may be in a leaf
 * of its own. */
void directory_read_ahead(struct mds *mds, const wire_attributes *directory, uint64_t cookie);
/* Outside a transaction: reads those of the next WIRE_LIST_MAX entries, all at once. */
void directory_load_inodes(struct mds *mds, const wire_attributes *directory, uint64_t cookie);

/* Makes the name mean `file`, or nothing if that is NULL, and saves both with new times. */
int directory_bind(struct request *request, const struct place *place, wire_attributes *file);
/* Only the entry. It is put at the file's parent and cookie. */
int directory_put(struct mds *mds, const wire_attributes *file, const char *name);

/* Only tells the head what the name means. */
void directory_tell(struct request *request, const struct place *place, const wire_attributes *file);

typedef bool ancestor_visitor(struct request *request, const wire_attributes *ancestor, void *context);

/* Shows a directory and then each one above it to `visit`, while that returns true. */
int directory_climb(struct request *request, const wire_attributes *directory, ancestor_visitor *visit,
                    void *context);

/* 1 if the directory is that inode, or lies below it; else 0 or an error. */
int directory_is_within(struct request *request, const wire_attributes *directory, uint64_t inode);
