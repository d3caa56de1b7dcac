#include "appliance/admin/volumes/recovery_keys.h"

#include <ctype.h>
#include <sodium.h>
#include <string.h>

enum { DIGITS = 40, GROUP_DIGITS = 5, KEYS_MAX = 64 };

static json_t *passphrase_of(const char digits[DIGITS])
{
    uint8_t hash[crypto_hash_sha256_BYTES];
    char text[2 * sizeof hash + 1];

    crypto_hash_sha256(hash, (const uint8_t *)digits, DIGITS);
    return json_string(sodium_bin2hex(text, sizeof text, hash, sizeof hash));
}

void recovery_key_make(struct call *call)
{
    uint8_t bits[DIGITS / 2];
    char digits[DIGITS + 1];
    char grouped[DIGITS + DIGITS / GROUP_DIGITS];

    randombytes_buf(bits, sizeof bits);
    sodium_bin2hex(digits, sizeof digits, bits, sizeof bits);
    memset(grouped, '-', sizeof grouped);
    for (size_t i = 0; i < DIGITS; i++)
        grouped[i + i / GROUP_DIGITS] = digits[i];
    json_object_set_new(call->arguments, "new-recovery-key", json_stringn(grouped, sizeof grouped - 1));
    json_object_set_new(call->arguments, "key", passphrase_of(digits));
}

bool recovery_key_tell(struct call *call)
{
    const char *key = call_text(call, "new-recovery-key");

    if (!*key)
        return true;
    json_object_set_new(
        call->result, "message",
        json_sprintf("%s\nKeep this recovery key away from the cluster. It is shown only now, "
                     "and only it opens the disks if all heads are lost:\n%s",
                     row_text(call->result, "message"), key));
    json_object_set_new(call->result, "recovery_key", json_string(key));
    return true;
}

/* As it may have been copied from paper. */
static char digit_meant(char typed)
{
    if (strchr("oO", typed))
        return '0';
    return strchr("iIlL", typed) ? '1' : (char)tolower((unsigned char)typed);
}

json_t *recovery_keys_read(struct call *call)
{
    json_t *keys = json_array();
    char digits[DIGITS];
    size_t count = 0;
    bool well_formed = true;

    for (const char *typed = call_text(call, "recovery-key"); *typed; typed++) {
        if (!isalnum((unsigned char)*typed))
            continue;
        digits[count % DIGITS] = digit_meant(*typed);
        well_formed &= isxdigit((unsigned char)digits[count % DIGITS]) && count < (size_t)KEYS_MAX * DIGITS;
        if (++count % DIGITS == 0 && well_formed)
            json_array_append_new(keys, passphrase_of(digits));
    }
    if (well_formed && count && count % DIGITS == 0)
        return keys;
    json_decref(keys);
    refusal_fill_as(REFUSAL_INVALID, &call->refusal, "recovery-key",
                    "a recovery key has eight groups of five characters, each from 0 to 9 or a to f");
    return NULL;
}
