#include "appliance/config/alert_rules.h"

#include <string.h>

#define HOST_PATTERN "[A-Za-z0-9.-]+(:[0-9]{1,5})?"
#define PORT_PATTERN "([1-9][0-9]{0,3}|[1-5][0-9]{4}|6[0-4][0-9]{3}|65[0-4][0-9]{2}|655[0-2][0-9]|6553[0-5])"
#define SYSLOG_PATTERN "^(udp|tcp)://([A-Za-z0-9.-]{1,253}|\\[[0-9A-Fa-f:.]{2,45}])(:" PORT_PATTERN ")?$"
#define MAIL_PATTERN "[A-Za-z0-9._+'=-]+@[A-Za-z0-9.-]+"
#define LINE_PATTERN "^([^[:cntrl:] ]([^[:cntrl:]]*[^[:cntrl:] ])?)?$"

enum { RECIPIENTS_MAX = 8, CA_BYTES_MAX = 64 << 10 };

static bool check_mail(const struct check *check)
{
    const json_t *recipients = json_object_get(check->row, "mail");

    if (json_array_size(recipients) > RECIPIENTS_MAX)
        return refuse(check->refusal, "mail", "an alert is mailed to at most %d addresses", RECIPIENTS_MAX);
    rows_for_each (recipient, recipients)
        if (!check_form(check, "mail", json_string_value(recipient), "^" MAIL_PATTERN "$",
                        "addresses such as ann@example.org"))
            return false;
    return check_field(check, "server", "^(smtps?://)?" HOST_PATTERN "$",
                       "a mail server, as HOST, HOST:PORT or smtps://HOST") &&
           check_field(check, "sender", "^(" MAIL_PATTERN ")?$", "an address such as nas@example.org") &&
           check_field(check, "user", LINE_PATTERN, "one line, with no blank at either end") &&
           check_field(check, "password", LINE_PATTERN, "one line, with no blank at either end");
}

static bool check_name_and_level(const struct check *check)
{
    return check_plain_name(check, "alert", "name", PLAIN_NAME_MAX) &&
           check_field(check, "level", "^(|good|warning|bad)$", "good, warning or bad");
}

bool check_syslog_server(const struct check *check, const char *field, const char *server)
{
    return check_form(check, field, server, SYSLOG_PATTERN, "udp://HOST or tcp://HOST, and perhaps a :PORT");
}

bool check_syslog(const struct check *check)
{
    const char *name = row_text(check->row, "name");

    if (rows_find(json_object_get(check->settings, "alerts"), "name", name) && !check_former(check, "name"))
        return refuse_as(REFUSAL_EXISTS, check->refusal, "name", "alert \"%s\" exists already", name);
    return check_name_and_level(check) &&
           check_syslog_server(check, "syslog", row_text(check->row, "syslog"));
}

bool check_alert(const struct check *check)
{
    bool has_webhook = *row_text(check->row, "webhook");
    const char *ca = row_text(check->row, "ca");

    if (strlen(ca) > CA_BYTES_MAX || ca[strspn(ca, LETTERS_AND_DIGITS "+/=")])
        return refuse(check->refusal, "ca",
                      "a CA's certificates take at most 48 KiB, and are kept in base64");
    if (!check_name_and_level(check))
        return false;
    if (has_webhook == (json_array_size(json_object_get(check->row, "mail")) > 0))
        return refuse(check->refusal, "mail",
                      "an alert goes either to addresses by mail, to a webhook, or to a syslog server");
    return has_webhook ? check_field(check, "webhook", "^https?://[!-~]+$", "an http or https address")
                       : check_mail(check);
}
