#include "login_factor.h"

#include <qrencode.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/protocol/client.h"
#include "naming.h"

/* The white border that ISO/IEC 18004 asks for, in modules. */
enum { QUIET_ZONE = 4 };

/* {size, path} for SVG; NULL if the text fits in no QR code. */
static json_t *qr_model(const char *text)
{
    QRcode *code = QRcode_encodeString8bit(text, 0, QR_ECLEVEL_M);
    char *path;
    size_t size;

    if (!code)
        return NULL;

    FILE *out = open_memstream(&path, &size);

    for (int module = 0; module < code->width * code->width; module++)
        if (code->data[module] & 1)
            fprintf(out, "M%d %dh1v1h-1z", QUIET_ZONE + module % code->width,
                    QUIET_ZONE + module / code->width);
    fclose(out);

    json_t *model = json_pack("{s:i, s:s}", "size", code->width + 2 * QUIET_ZONE, "path", path);

    free(path);
    QRcode_free(code);
    return model;
}

/* The manager tells a key only once, so the form carries it along in case the first code is mistyped. */
static json_t *enrolment_model(const json_t *key)
{
    if (!*row_text(key, "uri"))
        return NULL;
    return json_pack("{s:s, s:s, s:o?}", "uri", row_text(key, "uri"), "secret", row_text(key, "secret"), "qr",
                     qr_model(row_text(key, "uri")));
}

static json_t *submit(const struct context *context, struct refusal *refusal)
{
    const json_t *fields = context->request.fields;
    json_t *arguments = json_pack("{s:s}", "name", row_text(context->session, "account"));
    const char *operation = "totp enrol";

    if (!row_is(fields, "step", "enrol")) {
        operation = row_is(fields, "step", "renew") ? "totp renew" : "totp confirm";
        json_object_set_new(arguments, "code", json_string(row_text(fields, "code")));
    }

    json_t *result = admin_call(operation, arguments, context->token, refusal);

    json_decref(arguments);
    return result;
}

static json_t *state_model(const struct context *context)
{
    const char *name = row_text(context->session, "account");
    json_t *accounts = context_ask(context, "account list", NULL);
    const json_t *own = rows_find(accounts, "name", name);
    json_t *model =
        json_pack("{s:s, s:s, s:s, s:s, s:b, s:I}", "title", "Second factor", "home", "/settings",
                  "stylesheet", "second-factor", "name", name, "in_force", row_flag(own, "second_factor"),
                  "left", (json_int_t)row_number(own, "recovery_codes"));

    json_decref(accounts);
    return model;
}

void login_factor_serve(const struct context *context)
{
    struct refusal refusal = {0};
    json_t *result = context->request.is_post ? submit(context, &refusal) : NULL;
    bool refused = context->request.is_post && !result;

    /* Confirming has ended the session that asked for it, and begun another. */
    if (*row_text(result, "token"))
        context_keep_session(result);

    json_t *model = state_model(context);
    json_t *enrolment = enrolment_model(refused ? context->request.fields : result);

    json_object_update_new(model, json_pack("{s:o?, s:O?, s:b, s:o}", "enrolment", enrolment, "codes",
                                            json_object_get(result, "recovery_codes"), "has_codes",
                                            json_object_get(result, "recovery_codes") != NULL, "error",
                                            naming_sentence(refusal.reason)));
    context_show(context, refused ? refusal_status(&refusal) : HTTP_OK, "second-factor", model);
    json_decref(result);
}
