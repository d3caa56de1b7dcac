#include "units.h"

#include <string.h>

#include "appliance/config/text.h"
#include "base/macros.h"

bool units_check(const struct parameter *parameter, const char *text, struct refusal *refusal)
{
    bool is_bare = !text[strspn(text, "0123456789.")] && strpbrk(text, "123456789");

    if (is_bare && parameter->type == PARAMETER_SIZE)
        return refuse(refusal, parameter->name, "give the unit too: %.20s MiB, %.20s GiB or %.20s TiB?", text,
                      text, text);
    if (is_bare && parameter->type == PARAMETER_DURATION)
        return refuse(refusal, parameter->name,
                      "give the unit too: %.20s minutes, %.20s hours or %.20s days?", text, text, text);
    return true;
}

const char *units_hint(const struct parameter *parameter)
{
    if (parameter->type == PARAMETER_SIZE)
        return "A number and its unit: MiB, GiB or TiB";
    if (parameter->type == PARAMETER_DURATION)
        return "A number and its unit: seconds, minutes, hours, days or weeks";
    return "";
}

static json_t *exact_size(uint64_t bytes)
{
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    size_t unit = 0;

    for (; bytes % KIB == 0; bytes /= KIB)
        unit++;
    return json_sprintf("%lu %s", bytes, units[unit]);
}

static json_t *exact_duration(uint64_t seconds)
{
    static const struct {
        const char *name;
        uint64_t seconds;
    } units[] = {{"day", DAY_SECONDS}, {"hour", HOUR_SECONDS}, {"minute", MINUTE_SECONDS}, {"second", 1}};
    size_t unit = 0;

    while (seconds % units[unit].seconds)
        unit++;
    seconds /= units[unit].seconds;
    return json_sprintf("%lu %s%s", seconds, units[unit].name, seconds == 1 ? "" : "s");
}

json_t *units_exact(const struct parameter *parameter, uint64_t number)
{
    if (number && parameter->type == PARAMETER_SIZE)
        return exact_size(number);
    if (number && parameter->type == PARAMETER_DURATION)
        return exact_duration(number);
    return json_sprintf("%lu", number);
}
