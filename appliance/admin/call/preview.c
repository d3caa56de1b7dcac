#include "appliance/admin/call/preview.h"

#include <stdarg.h>
#include <string.h>

bool preview_add(struct call *call, enum effect_kind kind, int64_t count, const char *format, ...)
{
    static const char *const kinds[] = {
        [EFFECT_DESTROYS] = "destroys",
        [EFFECT_CUTS_OFF] = "cuts off",
        [EFFECT_ADMITS] = "admits",
        [EFFECT_CHANGES] = "changes",
    };
    va_list arguments;

    if (!count)
        return true;
    va_start(arguments, format);
    json_array_append_new(call->effects,
                          json_pack("{s:s, s:I, s:o}", "kind", kinds[kind], "count", (json_int_t)count,
                                    "what", json_vsprintf(format, arguments)));
    va_end(arguments);
    return true;
}

bool preview_harmless(struct call *call)
{
    (void)call;
    return true;
}

bool preview_answer(struct call *call)
{
    call->effects = json_array();

    bool previewed = call->operation->preview(call) &&
                     call_answer(call, json_pack("{s:b, s:O}", "dry_run", true, "effects", call->effects));

    value_replace(&call->effects, NULL);
    return previewed;
}

bool preview_and_run(struct call *call)
{
    struct call trial = {.operation = call->operation,
                         .request = call->request,
                         .arguments = json_deep_copy(call->arguments),
                         .token = call->token,
                         .peer = call->peer,
                         .connection = call->connection};
    json_t *losses = json_array();

    memcpy(trial.who, call->who, sizeof trial.who);
    call_refresh(&trial);
    if (preview_answer(&trial))
        rows_for_each (effect, json_object_get(trial.result, "effects"))
            if (row_is(effect, "kind", "destroys") || row_is(effect, "kind", "cuts off"))
                json_array_append(losses, effect);
    call_end(&trial);
    call_refresh(call);

    bool done = call->operation->handler(call);

    if (done && call_changed(call) && json_array_size(losses))
        json_object_set(call->result, "losses", losses);
    json_decref(losses);
    return done;
}

const char *plural(int64_t count)
{
    return count == 1 ? "" : "s";
}
