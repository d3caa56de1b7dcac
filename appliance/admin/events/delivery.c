#include "appliance/admin/events/delivery.h"

#include <curl/curl.h>
#include <sodium.h>
#include <stdlib.h>
#include <string.h>

#include "appliance/admin/events/syslog.h"
#include "appliance/config/text.h"
#include "base/memory.h"
#include "base/text.h"

enum { SUBJECT_MAX = 200 };

struct transfer {
    CURL *curl;
    struct curl_slist *headers;
    struct curl_slist *recipients;
    curl_mime *body;
    json_t *asked;   /* the recipient whom the server is about to answer for */
    json_t *refused; /* a sentence for each that it has refused */
};

bool delivery_init(void)
{
    return curl_global_init(CURL_GLOBAL_DEFAULT) == CURLE_OK;
}

/* Takes over `line`. */
static void add_header(struct transfer *transfer, char *line)
{
    transfer->headers = curl_slist_append(transfer->headers, line);
    free(line);
}

/* "text" is what Slack and Mattermost show. */
static void prepare_webhook(struct transfer *transfer, const json_t *receiver, json_t *message)
{
    json_object_set_new(message, "text",
                        json_sprintf("%s: %s", row_text(message, "cluster"), row_text(message, "event")));

    char *body = json_dumps(message, 0);

    curl_easy_setopt(transfer->curl, CURLOPT_URL, row_text(receiver, "webhook"));
    curl_easy_setopt(transfer->curl, CURLOPT_PROTOCOLS_STR, "http,https");
    curl_easy_setopt(transfer->curl, CURLOPT_COPYPOSTFIELDS, body);
    add_header(transfer, text_format("Content-Type: application/json"));
    free(body);
}

/* An event may quote a file's name, which must not end the header. The body has it whole. */
static char *subject_header(const json_t *message)
{
    char *header = text_format("Subject: [%s] %.*s", row_text(message, "cluster"), SUBJECT_MAX,
                               row_text(message, "event"));

    for (char *letter = header; *letter; letter++)
        if (*letter < ' ' || *letter > '~')
            *letter = '?';
    return header;
}

static void write_mail(struct transfer *transfer, const json_t *receiver, const char *sender,
                       const json_t *message)
{
    char *to = value_text(json_object_get(receiver, "mail"));
    char *text =
        text_format("%s\r\n\r\nCluster: %s\r\nSeen by: %s\r\nTime: %s\r\nLevel: %s\r\n",
                    row_text(message, "event"), row_text(message, "cluster"), row_text(message, "head"),
                    row_text(message, "time"), row_text(message, "level"));
    char date[64];
    struct tm now;

    strftime(date, sizeof date, "%a, %d %b %Y %T +0000", gmtime_r(&(time_t){time(NULL)}, &now));
    add_header(transfer, text_format("Date: %s", date));
    add_header(transfer, text_format("Message-ID: <%ld.%08x%08x%s>", time(NULL), randombytes_random(),
                                     randombytes_random(), strchr(sender, '@')));
    add_header(transfer, text_format("From: %s", sender));
    add_header(transfer, text_format("To: %s", to));
    add_header(transfer, text_format("Auto-Submitted: auto-generated"));
    add_header(transfer, subject_header(message));
    transfer->body = curl_mime_init(transfer->curl);

    curl_mimepart *part = curl_mime_addpart(transfer->body);

    curl_mime_data(part, text, CURL_ZERO_TERMINATED);
    curl_mime_type(part, "text/plain; charset=utf-8");
    curl_mime_encoder(part, "quoted-printable");
    curl_mime_headers(part, curl_slist_append(NULL, "Content-Disposition: inline"), true);
    curl_easy_setopt(transfer->curl, CURLOPT_MIMEPOST, transfer->body);
    free(text);
    free(to);
}

/* A password goes only to a server that has proved who it is. Without one or a CA, STARTTLS is taken on trust
 * where it is offered, as between mail servers. */
static void secure_mail(CURL *curl, const json_t *receiver)
{
    bool logs_in = *row_text(receiver, "user");
    bool insists = logs_in || *row_text(receiver, "ca");
    bool verifies = insists || strncmp(row_text(receiver, "server"), "smtps:", 6) == 0;

    curl_easy_setopt(curl, CURLOPT_USE_SSL, (long)(insists ? CURLUSESSL_ALL : CURLUSESSL_TRY));
    curl_easy_setopt(curl, CURLOPT_SSL_VERIFYPEER, verifies ? 1L : 0L);
    curl_easy_setopt(curl, CURLOPT_SSL_VERIFYHOST, verifies ? 2L : 0L);
    if (logs_in) {
        curl_easy_setopt(curl, CURLOPT_USERNAME, row_text(receiver, "user"));
        curl_easy_setopt(curl, CURLOPT_PASSWORD, row_text(receiver, "password"));
    }
}

/* libcurl goes on without a recipient that is refused, and tells which only here. */
static int follow_dialogue(CURL *curl, curl_infotype kind, char *data, size_t size, void *context)
{
    static const char ASKING[] = "RCPT TO:<";
    struct transfer *transfer = context;
    bool answers = kind == CURLINFO_HEADER_IN && transfer->asked;

    (void)curl;
    if (kind != CURLINFO_HEADER_OUT && !answers)
        return 0;

    char *line = text_format("%.*s", (int)size, data);

    if (answers && *line != '2')
        json_array_append_new(transfer->refused, json_sprintf("%s (%s)", json_string_value(transfer->asked),
                                                              text_repair_utf8(text_trim(line))));
    value_replace(&transfer->asked, NULL);
    if (!answers && begins(line, ASKING))
        transfer->asked = json_stringn(line + strlen(ASKING), strcspn(line + strlen(ASKING), ">"));
    free(line);
    return 0;
}

static void prepare_mail(struct transfer *transfer, const json_t *receiver, const json_t *message)
{
    const json_t *recipients = json_object_get(receiver, "mail");
    const char *sender = *row_text(receiver, "sender") ? row_text(receiver, "sender")
                                                       : json_string_value(json_array_get(recipients, 0));

    rows_for_each (recipient, recipients)
        transfer->recipients = curl_slist_append(transfer->recipients, json_string_value(recipient));
    curl_easy_setopt(transfer->curl, CURLOPT_URL, row_text(receiver, "server"));
    curl_easy_setopt(transfer->curl, CURLOPT_DEFAULT_PROTOCOL, "smtp");
    curl_easy_setopt(transfer->curl, CURLOPT_PROTOCOLS_STR, "smtp,smtps");
    curl_easy_setopt(transfer->curl, CURLOPT_MAIL_FROM, sender);
    curl_easy_setopt(transfer->curl, CURLOPT_MAIL_RCPT, transfer->recipients);
    curl_easy_setopt(transfer->curl, CURLOPT_MAIL_RCPT_ALLLOWFAILS, 1L);
    curl_easy_setopt(transfer->curl, CURLOPT_DEBUGFUNCTION, follow_dialogue);
    curl_easy_setopt(transfer->curl, CURLOPT_DEBUGDATA, transfer);
    curl_easy_setopt(transfer->curl, CURLOPT_VERBOSE, 1L);
    secure_mail(transfer->curl, receiver);
    write_mail(transfer, receiver, sender, message);
}

static size_t discard(char *data, size_t size, size_t count, void *context)
{
    (void)data;
    (void)context;
    return size * count;
}

static bool perform(const struct transfer *transfer, struct refusal *refusal)
{
    char detail[CURL_ERROR_SIZE] = "";
    long status = 0;

    curl_easy_setopt(transfer->curl, CURLOPT_HTTPHEADER, transfer->headers);
    curl_easy_setopt(transfer->curl, CURLOPT_WRITEFUNCTION, discard);
    curl_easy_setopt(transfer->curl, CURLOPT_ERRORBUFFER, detail);
    curl_easy_setopt(transfer->curl, CURLOPT_TIMEOUT, (long)DELIVERY_SECONDS);
    curl_easy_setopt(transfer->curl, CURLOPT_NOSIGNAL, 1L);
    curl_easy_setopt(transfer->curl, CURLOPT_PROXY, "");

    CURLcode code = curl_easy_perform(transfer->curl);

    curl_easy_setopt(transfer->curl, CURLOPT_ERRORBUFFER, NULL);
    curl_easy_getinfo(transfer->curl, CURLINFO_RESPONSE_CODE, &status);
    if (code != CURLE_OK)
        return refuse_as(REFUSAL_FAILED, refusal, NULL, "not delivered: %s",
                         *detail ? detail : curl_easy_strerror(code));
    return status / 100 == 2 || refuse_as(REFUSAL_FAILED, refusal, NULL,
                                          "not delivered: the server answers with status %ld", status);
}

static void trust(CURL *curl, const char *encoded)
{
    struct curl_blob pem = {.data = memory_new(strlen(encoded)), .flags = CURL_BLOB_COPY};

    sodium_base642bin(pem.data, strlen(encoded), encoded, strlen(encoded), NULL, &pem.len, NULL,
                      sodium_base64_VARIANT_ORIGINAL);
    curl_easy_setopt(curl, CURLOPT_CAINFO_BLOB, &pem);
    free(pem.data);
}

static enum delivery send_by_curl(const json_t *receiver, json_t *message, struct refusal *refusal)
{
    struct transfer transfer = {.curl = curl_easy_init()};

    if (!transfer.curl) {
        refusal_fill_as(REFUSAL_FAILED, refusal, NULL, "not delivered: libcurl cannot start");
        return NOT_DELIVERED;
    }
    transfer.refused = json_array();
    if (*row_text(receiver, "ca"))
        trust(transfer.curl, row_text(receiver, "ca"));
    if (*row_text(receiver, "webhook"))
        prepare_webhook(&transfer, receiver, message);
    else
        prepare_mail(&transfer, receiver, message);

    enum delivery outcome = perform(&transfer, refusal) ? DELIVERED : NOT_DELIVERED;
    char *refused = value_text(transfer.refused);

    if (*refused && outcome == DELIVERED)
        outcome = DELIVERED_IN_PART;
    if (*refused)
        refusal_fill_as(REFUSAL_FAILED, refusal, NULL, "not delivered to %s", refused);
    free(refused);
    curl_easy_cleanup(transfer.curl);
    curl_mime_free(transfer.body);
    curl_slist_free_all(transfer.recipients);
    curl_slist_free_all(transfer.headers);
    json_decref(transfer.asked);
    json_decref(transfer.refused);
    return outcome;
}

enum delivery delivery_send(const json_t *receiver, json_t *message, struct refusal *refusal)
{
    const char *syslog = row_text(receiver, "syslog");

    if (*syslog)
        return syslog_send(syslog, message, DELIVERY_SECONDS, refusal) ? DELIVERED : NOT_DELIVERED;
    return send_by_curl(receiver, message, refusal);
}

json_t *delivery_describe(const json_t *receiver)
{
    if (*row_text(receiver, "syslog"))
        return json_sprintf("syslog at %s", row_text(receiver, "syslog"));

    CURLU *url = curl_url();
    char *host = NULL;
    char *mail = value_text(json_object_get(receiver, "mail"));

    if (curl_url_set(url, CURLUPART_URL, row_text(receiver, "webhook"), 0) == CURLUE_OK)
        curl_url_get(url, CURLUPART_HOST, &host, 0);

    json_t *words = *mail ? json_sprintf("%s, through %s", mail, row_text(receiver, "server"))
                          : json_sprintf("a webhook at %s", host ? host : "an address that is not valid");

    free(mail);
    curl_free(host);
    curl_url_cleanup(url);
    return words;
}
