#include "appliance/admin/access/codes.h"

#include <ctype.h>
#include <liboath/oath.h>
#include <pthread.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"

enum { SECRET_BYTES = 20, DIGITS = 6, STEP_SECONDS = 30, NEIGHBOURS = 1 };

static void init_library(void)
{
    if (oath_init() != OATH_OK)
        abort();
}

char *totp_new_secret(void)
{
    char bytes[SECRET_BYTES];
    char *secret = NULL;

    randombytes_buf(bytes, sizeof bytes);
    if (oath_base32_encode(bytes, sizeof bytes, &secret, NULL) != OATH_OK)
        abort(); /* only for want of memory */
    return secret;
}

/* Neither name holds a character that a URI would have to escape. */
char *totp_uri(const char *secret, const char *cluster, const char *account)
{
    return text_format("otpauth://totp/lernas:%s@%s?secret=%s&issuer=lernas", account, cluster, secret);
}

/* Free the result. */
static char *normalise(const char *typed)
{
    char *code = text_format("%s", typed);
    char *end = code;

    while (*typed) {
        size_t skipped = *typed == '-' ? 1 : text_blank_length(typed);

        if (!skipped)
            *end++ = (char)toupper((unsigned char)*typed++);
        typed += skipped;
    }
    *end = '\0';
    return code;
}

int64_t totp_step_of(const char *secret, const char *typed, int64_t now)
{
    static pthread_once_t once = PTHREAD_ONCE_INIT;
    char *code = normalise(typed);
    char *bytes = NULL;
    size_t size = 0;
    int offset = 0;

    pthread_once(&once, init_library);

    /* liboath takes the number of digits from the code that it is given. */
    bool matches = strlen(code) == DIGITS &&
                   oath_base32_decode(secret, strlen(secret), &bytes, &size) == OATH_OK &&
                   oath_totp_validate2(bytes, size, now, STEP_SECONDS, 0, NEIGHBOURS, &offset, code) >= 0;

    free(bytes);
    free(code);
    return matches ? now / STEP_SECONDS + offset : 0;
}

void recovery_code_new(char code[RECOVERY_CODE_SIZE])
{
    static const char LEGIBLE[] = "23456789ABCDEFGHJKMNPQRSTUVWXYZ";

    for (size_t i = 0; i + 1 < RECOVERY_CODE_SIZE; i++)
        code[i] = (char)(i % 5 == 4 ? '-' : LEGIBLE[randombytes_uniform(sizeof LEGIBLE - 1)]);
    code[RECOVERY_CODE_SIZE - 1] = '\0';
}

void recovery_code_hash(const char *typed, char hash[RECOVERY_HASH_SIZE])
{
    uint8_t bytes[crypto_generichash_BYTES];
    char *code = normalise(typed);

    crypto_generichash(bytes, sizeof bytes, (const uint8_t *)code, strlen(code), NULL, 0);
    sodium_bin2hex(hash, RECOVERY_HASH_SIZE, bytes, sizeof bytes);
    free(code);
}
