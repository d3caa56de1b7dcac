#include "form_state.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/config/text.h"
#include "base/memory.h"

#define BASE64 sodium_base64_VARIANT_URLSAFE_NO_PADDING

/* The encrypted state is the nonce and then the ciphertext. */
enum { NONCE_BYTES = crypto_secretbox_NONCEBYTES, OVERHEAD_BYTES = NONCE_BYTES + crypto_secretbox_MACBYTES };

static void derive_key(const struct context *context, const struct operation *operation,
                       uint8_t key[crypto_secretbox_KEYBYTES])
{
    char *source = text_format("lernas envelope\n%s\n%s", operation->name, context->token);

    crypto_generichash(key, crypto_secretbox_KEYBYTES, (const uint8_t *)source, strlen(source), NULL, 0);
    free(source);
}

json_t *form_state_encrypt(const struct context *context, const struct operation *operation,
                           const json_t *values)
{
    uint8_t key[crypto_secretbox_KEYBYTES];
    char *text = json_dumps(values, JSON_COMPACT);
    size_t size = OVERHEAD_BYTES + strlen(text);
    size_t room = sodium_base64_encoded_len(size, BASE64);
    uint8_t *bytes = memory_new(size);
    char *encoded = memory_new(room);

    derive_key(context, operation, key);
    randombytes_buf(bytes, NONCE_BYTES);
    crypto_secretbox_easy(bytes + NONCE_BYTES, (const uint8_t *)text, strlen(text), bytes, key);

    json_t *state = json_string(sodium_bin2base64(encoded, room, bytes, size, BASE64));

    free(encoded);
    free(bytes);
    free(text);
    return state;
}

json_t *form_state_decrypt(const struct context *context, const struct operation *operation,
                           const char *state)
{
    uint8_t key[crypto_secretbox_KEYBYTES];
    size_t length = strlen(state);
    uint8_t *bytes = memory_new(length + 1);
    uint8_t *text = memory_new(length + 1);
    size_t size = 0;
    json_t *values = NULL;

    derive_key(context, operation, key);
    if (sodium_base642bin(bytes, length, state, length, NULL, &size, NULL, BASE64) == 0 &&
        size >= OVERHEAD_BYTES &&
        crypto_secretbox_open_easy(text, bytes + NONCE_BYTES, size - NONCE_BYTES, bytes, key) == 0)
        values = json_loadb((const char *)text, size - OVERHEAD_BYTES, 0, NULL);
    free(text);
    free(bytes);
    return values;
}
