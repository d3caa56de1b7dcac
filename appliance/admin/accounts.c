/* Administrators, and who may ask for what. */
#include <sodium.h>
#include <stdio.h>
#include <string.h>

#include "appliance/admin/call.h"
#include "appliance/admin/handlers.h"
#include "appliance/services/turn.h"

bool accounts_authorize(struct call *call)
{
    if (call->peer == 0) {
        snprintf(call->who, sizeof call->who, "root");
        return true;
    }
    refusal_fill(&call->refusal, NULL, "only root may do this");
    call->refusal.forbidden = true;
    return false;
}

static bool store_account(struct call *call)
{
    return call_run(call, "INSERT INTO accounts (name, hash) VALUES (:name, :hash)"
                          "  ON CONFLICT (name) DO UPDATE SET hash = :hash");
}

bool handle_account_set(struct call *call)
{
    const char *password = call_text(call, "password");
    char hash[crypto_pwhash_STRBYTES];

    if (!*password)
        return call_refuse(call, "password", "the password is empty");
    turn_unlock();

    int failed = crypto_pwhash_str(hash, password, strlen(password), crypto_pwhash_OPSLIMIT_INTERACTIVE,
                                   crypto_pwhash_MEMLIMIT_INTERACTIVE);

    turn_lock();
    if (failed)
        return call_refuse(call, NULL, "there is not enough memory to hash the password");
    json_object_set_new(call->arguments, "hash", json_string(hash));
    return call_change(call, store_account) &&
           call_say(call, "account \"%s\" is set", call_text(call, "name"));
}
