/* ACLs in an administrator's terms: somebody may read, change, or do everything. */
#pragma once

#include "acl/access.h"
#include "lernas.h"

enum {
    RIGHTS_TO_CHANGE = RIGHTS_ALL & ~(RIGHT_WRITE_ACL | RIGHT_WRITE_OWNER | RIGHT_DELETE_CHILD),
    PASSED_ON = ACE_FILE_INHERIT | ACE_DIRECTORY_INHERIT,
};

enum access_level { LEVEL_READ, LEVEL_CHANGE, LEVEL_FULL, LEVEL_NONE, LEVEL_DENY };

/* Whom an entry names. The flags are LERNAS_ACE_GROUP or _SPECIAL, or none for a user. */
struct trustee {
    uint32_t flags;
    uint32_t id;
};

struct grant {
    struct trustee who;
    enum access_level level;
};

/* By a word of "read|change|full|none|deny". */
enum access_level access_level_parse(const char *word);

/* For those whom no system has a name for: "(owner)", "@Administrators". False, or NULL, for all others. */
bool trustee_parse_well_known(const char *name, struct trustee *who);
const char *trustee_well_known_name(struct trustee who);

/* Puts the grant in the place of its trustee's entries, withheld ones too. A directory passes it on to what
 * is made in it. `inherited`: the file lies below the one that it was given for. False if the ACL would be
 * too long. */
bool grant_apply(struct grant grant, uint32_t mode, bool inherited, struct lernas_acl *acl);
/* Whether it applies to a file below that one. Nobody is let in where Windows has disabled inheritance. */
bool grant_reaches(struct grant grant, const struct lernas_acl *acl);

/* What an entry gives or denies, and to which files. Free the first. */
char *ace_describe_access(const struct lernas_ace *ace);
const char *ace_describe_reach(const struct lernas_ace *ace, bool is_directory);
