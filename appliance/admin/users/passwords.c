#include "appliance/admin/users/passwords.h"

#include <ctype.h>
#include <iconv.h>
#include <nettle/md4.h>
#include <sodium.h>
#include <string.h>

#include "appliance/config/names.h"
#include "appliance/config/rules.h"
#include "base/macros.h"

/* [MS-NLMP] 3.3.1: MD4 of the password in UTF-16LE. SMB cannot work from anything stronger. */
bool password_hash(const json_t *settings, const char *password, char hash[NT_HASH_SIZE],
                   struct refusal *refusal)
{
    int64_t fewest = MAX(row_number(json_object_get(settings, "cluster"), "min_password_length"), 1);
    char *from = (char *)password;
    size_t left = strlen(from);
    uint8_t wide[2 * PASSWORD_MAX];
    char *to = (char *)wide;
    size_t room = sizeof wide;
    uint8_t digest[MD4_DIGEST_SIZE];
    struct md4_ctx md4;
    iconv_t converter = iconv_open("UTF-16LE", "UTF-8");

    if ((intptr_t)converter != -1) {
        iconv(converter, &from, &left, &to, &room);
        iconv_close(converter);
    }
    if (left || text_count_characters(password) < (size_t)fewest)
        return refuse_as(REFUSAL_INVALID, refusal, "password", "a password has %ld to %d characters", fewest,
                         PASSWORD_MAX);
    md4_init(&md4);
    md4_update(&md4, sizeof wide - room, wide);
    md4_digest(&md4, sizeof digest, digest);
    for (char *digit = sodium_bin2hex(hash, NT_HASH_SIZE, digest, sizeof digest); *digit; digit++)
        *digit = (char)toupper(*digit);
    return true;
}
