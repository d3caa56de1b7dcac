/* Moves random amounts between accounts, each of which is a file that begins with a 64-bit balance. However
 * many of these run, on whichever heads, the total stays. It prints how many transfers it has made.
 *
 *     cc transfer.c $(pkg-config --cflags --libs lernas) -o transfer
 *     ./transfer main data 1000 savings current
 */
#include <err.h>
#include <errno.h>
#include <lernas.h>
#include <stdio.h>
#include <stdlib.h>

static void check(int result, const char *what)
{
    errno = -result;
    if (result < 0)
        err(1, "%s", what);
}

static int add(struct lernas_transaction *transaction, const struct lernas_handle *account, int64_t amount)
{
    int64_t balance = 0;
    ssize_t size = lernas_transaction_read(transaction, account, 0, &balance, sizeof balance);

    balance += amount;
    return size < 0 ? (int)size : lernas_transaction_write(transaction, account, 0, &balance, sizeof balance);
}

/* -EAGAIN if another program has come between. */
static int transfer(struct lernas *session, const struct lernas_handle *from, const struct lernas_handle *to,
                    int64_t amount)
{
    struct lernas_transaction *transaction;
    int error = lernas_begin(session, NULL, &transaction);

    if (error)
        return error;
    if ((error = add(transaction, from, -amount)) == 0 && (error = add(transaction, to, amount)) == 0)
        return lernas_commit(transaction);
    lernas_abort(transaction);
    return error;
}

int main(int count, char **arguments)
{
    enum { FIRST_FILE = 4, ACCOUNTS_MAX = 100 };
    struct lernas_attributes accounts[ACCOUNTS_MAX];
    struct lernas *session;
    struct lernas_handle root;
    long made = 0;

    if (count < FIRST_FILE + 2 || count > FIRST_FILE + ACCOUNTS_MAX)
        errx(2, "usage: transfer FILESYSTEM SHARE COUNT FILE FILE...");
    uint32_t account_count = (uint32_t)(count - FIRST_FILE);

    check(lernas_connect(NULL, &session), "lernasd");
    check(lernas_root(session, arguments[1], arguments[2], &root), arguments[2]);
    for (int i = FIRST_FILE; i < count; i++)
        check(lernas_lookup(session, NULL, &root, arguments[i], &accounts[i - FIRST_FILE]), arguments[i]);
    while (made < strtol(arguments[3], NULL, 10)) {
        int error = transfer(session, &accounts[arc4random_uniform(account_count)].handle,
                             &accounts[arc4random_uniform(account_count)].handle, arc4random_uniform(100));

        check(error == -EAGAIN ? 0 : error, "transfer");
        made += !error;
    }
    printf("%ld\n", made);
    lernas_disconnect(session);
    return 0;
}
