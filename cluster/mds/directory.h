/* A directory's entries. Each stands at the hash of its folded name and a collision number, which together
 * are its listing cookie: names that differ only in case are neighbours, and no entry ever moves. */
#pragma once

#include "mds/inodes.h"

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

/* The lowest cookie that a name can have. */
uint64_t directory_hash(const struct mds *mds, const char *name);

/* Claims a directory that the caller may search, and looks for a name in it. */
int directory_find(struct request *request, const wire_handle *handle, uint32_t bits, const char *name,
                   struct place *place);

/* The first entry after `cookie`, or -ENOENT. */
int directory_next(struct mds *mds, const wire_attributes *directory, uint64_t cookie, struct entry *entry);

/* Makes the name mean `file`, or nothing if that is NULL, and saves the directory with new times. */
int directory_bind(struct request *request, const struct place *place, const wire_attributes *file);

/* Only tells the head what the name means. */
void directory_tell(struct request *request, const struct place *place, const wire_attributes *file);

typedef bool ancestor_visitor(struct request *request, const wire_attributes *ancestor, void *context);

/* Shows a directory and then each one above it to `visit`, while that returns true. */
int directory_climb(struct request *request, const wire_attributes *directory, ancestor_visitor *visit,
                    void *context);
