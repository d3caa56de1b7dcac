#include "context.h"

#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "advice.h"
#include "appliance/config/text.h"
#include "appliance/protocol/client.h"
#include "page.h"
#include "sections.h"

/* The prefix makes browsers refuse these cookies from plain HTTP and from other hosts. */
#define SESSION_COOKIE "__Host-session"
#define FORM_COOKIE "__Host-form"
#define NOTICE_COOKIE "__Host-notice"

enum { SECRET_BYTES = 16, SECRET_TEXT_SIZE = 2 * SECRET_BYTES + 1, NOTICE_MAX = 400 };
/* The first character of the notice's cookie. */
enum { NOTICE_LITERAL = 'l', NOTICE_ADVISES = 'a' };

char *context_cookie_token(void)
{
    return request_cookie(SESSION_COOKIE);
}

bool context_identify(struct context *context, struct refusal *refusal)
{
    context->token = context_cookie_token();
    context->session = context_ask(context, "session show", refusal);
    return context->session != NULL;
}

void context_release(struct context *context)
{
    json_decref(context->session);
    free(context->token);
    request_release(&context->request);
}

void context_keep_session(const json_t *grant)
{
    response_cookie(SESSION_COOKIE, row_text(grant, "token"), row_number(grant, "seconds"));
}

/* Forms carry a hash of a cookie, which another site can neither read nor guess: the session's, or before a
 * login a random one. Without that cookie there is no proof, unless `issue` sets one. */
static bool form_proof(const struct context *context, bool issue, char proof[SECRET_TEXT_SIZE])
{
    unsigned char bytes[SECRET_BYTES];
    char *secret = request_cookie(context->session ? SESSION_COOKIE : FORM_COOKIE);

    if (!secret && !issue)
        return false;
    if (!secret) {
        randombytes_buf(bytes, sizeof(bytes));
        response_cookie(FORM_COOKIE, sodium_bin2hex(proof, SECRET_TEXT_SIZE, bytes, sizeof(bytes)),
                        DAY_SECONDS);
    }
    const char *text = secret ? secret : proof;
    crypto_generichash(bytes, sizeof(bytes), (const unsigned char *)text, strlen(text), NULL, 0);
    sodium_bin2hex(proof, SECRET_TEXT_SIZE, bytes, sizeof(bytes));
    free(secret);
    return true;
}

bool context_form_is_ours(const struct context *context)
{
    char proof[SECRET_TEXT_SIZE];
    const char *given = row_text(context->request.fields, "csrf");

    return form_proof(context, false, proof) && strlen(given) == strlen(proof) &&
           sodium_memcmp(given, proof, sizeof(proof)) == 0;
}

bool context_may_run(const struct context *context, const struct operation *operation)
{
    return !row_flag(context->session, "read_only") || operation_open_to_readers(operation);
}

json_t *context_ask(const struct context *context, const char *operation, struct refusal *refusal)
{
    struct refusal ignored = {0};

    return admin_call(operation, NULL, context->token, refusal ? refusal : &ignored);
}

static void redirect(const char *path, const char *notice, char kind)
{
    char encoded[1 + 2 * NOTICE_MAX + 1] = {kind};

    if (notice) {
        sodium_bin2hex(encoded + 1, sizeof(encoded) - 1, (const unsigned char *)notice,
                       strnlen(notice, NOTICE_MAX));
        response_cookie(NOTICE_COOKIE, encoded, 60);
    }
    response_redirect(path);
}

void context_redirect(const char *path, const char *notice)
{
    redirect(path, notice, NOTICE_LITERAL);
}

void context_redirect_advising(const char *path, const char *notice)
{
    redirect(path, notice, NOTICE_ADVISES);
}

static json_t *take_notice(void)
{
    char *encoded = request_cookie(NOTICE_COOKIE);
    char text[NOTICE_MAX + 1] = {0};
    json_t *notice = NULL;

    if (!encoded)
        return NULL;
    response_cookie(NOTICE_COOKIE, "", 0);
    if (*encoded && sodium_hex2bin((unsigned char *)text, NOTICE_MAX, encoded + 1, strlen(encoded + 1), NULL,
                                   NULL, NULL) == 0) {
        /* It may have been cut within a character. */
        text_repair_utf8(text);
        notice = *encoded == NOTICE_ADVISES ? advice_model(text, NULL, NULL) : advice_literal(text);
    }
    free(encoded);
    return notice;
}

void context_show(const struct context *context, enum http_status status, const char *content, json_t *model)
{
    char proof[SECRET_TEXT_SIZE];
    bool framed = context->session && !json_object_get(model, "steps");

    form_proof(context, true, proof);
    json_object_update_new(model, json_pack("{s:s, s:O?, s:o?, s:o}", "csrf", proof, "session",
                                            context->session, "notice", take_notice(), "navigation",
                                            sections_navigation(row_text(model, "home"))));

    json_object_update_missing_new(model, json_pack("{s:n, s:n, s:b, s:b}", "stylesheet", "script",
                                                    "in_setup", row_flag(context->session, "setup"),
                                                    "may_change", !row_flag(context->session, "read_only")));

    char *page = page_render(framed ? "frame" : "frame-alone", content, model);

    if (page)
        response_text(status, "text/html", page);
    else
        response_text(HTTP_INTERNAL_ERROR, "text/plain",
                      "This page's template is faulty; the log says how.\n");
    free(page);
    json_decref(model);
}

void context_show_problem(const struct context *context, enum http_status status, const char *title,
                          const char *text)
{
    context_show(context, status, "problem",
                 json_pack("{s:s, s:o}", "title", title, "problem",
                           advice_model(text, NULL, context->request.fields)));
}

enum http_status refusal_status(const struct refusal *refusal)
{
    if (refusal->unreachable)
        return HTTP_UNAVAILABLE;
    if (refusal->throttled)
        return HTTP_TOO_MANY_REQUESTS;
    if (refusal->forbidden)
        return HTTP_FORBIDDEN;
    return refusal->misuse ? HTTP_BAD_REQUEST : HTTP_CONFLICT;
}
