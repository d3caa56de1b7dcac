#include "appliance/services/identity/secrets.h"

#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/types.h>
#include <tdb.h>

#define ACCOUNT_RECORDS "SECRETS/MACHINE_"

enum { RECORD_NAME_MAX = 128 };

struct search {
    const char *record;
    char *text;
};

struct copy {
    struct tdb_context *target;
    bool unconfirmed;
    bool failed;
};

static bool is_named(TDB_DATA key, const char *start)
{
    return key.dsize >= strlen(start) && memcmp(key.dptr, start, strlen(start)) == 0;
}

static int take_if_sought(struct tdb_context *database, TDB_DATA key, TDB_DATA value, void *context)
{
    struct search *search = context;

    (void)database;
    if (!search->text && is_named(key, search->record))
        search->text = strndup((const char *)value.dptr, value.dsize);
    return 0;
}

char *secrets_read(const char *path, const char *record)
{
    struct tdb_context *database = tdb_open(path, 0, TDB_DEFAULT, O_RDONLY, 0);
    struct search search = {record, NULL};

    if (database) {
        tdb_traverse_read(database, take_if_sought, &search);
        tdb_close(database);
    }
    return search.text;
}

static TDB_DATA renamed(TDB_DATA key, const char *from, const char *to, char name[RECORD_NAME_MAX])
{
    snprintf(name, RECORD_NAME_MAX, "%s%.*s", to, (int)(key.dsize - strlen(from)), key.dptr + strlen(from));
    return (TDB_DATA){(unsigned char *)name, strlen(name)};
}

static int copy_record(struct tdb_context *source, TDB_DATA key, TDB_DATA value, void *context)
{
    struct copy *copy = context;
    char name[RECORD_NAME_MAX];

    (void)source;
    if (copy->unconfirmed && is_named(key, SECRET_PASSWORD))
        key = renamed(key, SECRET_PASSWORD, SECRET_PREVIOUS_PASSWORD, name);
    else if (copy->unconfirmed && is_named(key, SECRET_PREVIOUS_PASSWORD))
        key = renamed(key, SECRET_PREVIOUS_PASSWORD, SECRET_PASSWORD, name);
    if (is_named(key, ACCOUNT_RECORDS) && tdb_store(copy->target, key, value, TDB_REPLACE))
        copy->failed = true;
    return 0;
}

/* Closing the target cancels a transaction that was not committed. */
bool secrets_install(const char *source, const char *target, bool unconfirmed)
{
    struct tdb_context *from = tdb_open(source, 0, TDB_DEFAULT, O_RDONLY, 0);
    struct copy copy = {tdb_open(target, 0, TDB_DEFAULT, O_RDWR, 0), unconfirmed, false};
    bool done = from && copy.target && tdb_transaction_start(copy.target) == 0 &&
                tdb_traverse_read(from, copy_record, &copy) > 0 && !copy.failed &&
                tdb_transaction_commit(copy.target) == 0;

    if (from)
        tdb_close(from);
    if (copy.target)
        tdb_close(copy.target);
    return done;
}
