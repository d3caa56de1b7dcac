#include "appliance/services/web/certificate.h"

#include <arpa/inet.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>
#include <sodium.h>
#include <string.h>

#include "appliance/config/text.h"

/* A new machine's clock may be wrong by a time zone or more. */
enum { DAYS_BEFORE = 2, DAYS_AFTER = 3650 };

static bool describe(X509 *certificate)
{
    X509_NAME *name = X509_get_subject_name(certificate);
    uint64_t serial;

    /* Firefox refuses two certificates with one issuer and one serial number. */
    randombytes_buf(&serial, sizeof serial);
    return X509_set_version(certificate, X509_VERSION_3) &&
           ASN1_INTEGER_set_uint64(X509_get_serialNumber(certificate), serial) &&
           X509_time_adj_ex(X509_getm_notBefore(certificate), -DAYS_BEFORE, 0, NULL) &&
           X509_time_adj_ex(X509_getm_notAfter(certificate), DAYS_AFTER, 0, NULL) &&
           X509_NAME_add_entry_by_txt(name, "CN", MBSTRING_ASC, (const unsigned char *)"lernas", -1, -1, 0) &&
           X509_set_issuer_name(certificate, name);
}

char *certificate_make(void)
{
    EVP_PKEY *key = EVP_PKEY_Q_keygen(NULL, NULL, "EC", "P-256");
    X509 *certificate = X509_new();
    BIO *out = BIO_new(BIO_s_mem());
    char *pem = NULL;

    if (key && certificate && out && describe(certificate) && X509_set_pubkey(certificate, key) &&
        X509_sign(certificate, key, EVP_sha256()) && PEM_write_bio_X509(out, certificate) &&
        PEM_write_bio_PrivateKey(out, key, NULL, NULL, 0, NULL, NULL)) {
        char *text;
        long size = BIO_get_mem_data(out, &text);

        pem = strndup(text, (size_t)size);
    }
    BIO_free(out);
    X509_free(certificate);
    EVP_PKEY_free(key);
    return pem;
}

/* As many as can be read, in their order. */
static STACK_OF(X509) * read_chain(const char *pem)
{
    STACK_OF(X509) *chain = sk_X509_new_null();
    BIO *text = BIO_new_mem_buf(pem, -1);

    for (X509 *certificate; (certificate = PEM_read_bio_X509(text, NULL, NULL, NULL));)
        sk_X509_push(chain, certificate);
    BIO_free(text);
    return chain;
}

/* OpenSSL passes over one that is cut short or garbled. */
static bool is_whole(const char *pem, STACK_OF(X509) * chain)
{
    int begun = 0;

    for (const char *mark = pem; (mark = strstr(mark, "BEGIN CERTIFICATE-")); mark++)
        begun++;
    return begun == sk_X509_num(chain);
}

static bool has_issued_another(STACK_OF(X509) * chain, int issuer)
{
    for (int i = 0; i < sk_X509_num(chain); i++)
        if (i != issuer &&
            X509_check_issued(sk_X509_value(chain, issuer), sk_X509_value(chain, i)) == X509_V_OK)
            return true;
    return false;
}

static const char *fault_of_chain(SSL_CTX *server, STACK_OF(X509) * chain)
{
    for (int i = 0; i < sk_X509_num(chain); i++) {
        X509 *certificate = sk_X509_value(chain, i);

        if (X509_cmp_current_time(X509_get0_notAfter(certificate)) < 0)
            return i ? "a certificate in its chain has expired" : "its certificate has expired";
        if (X509_cmp_current_time(X509_get0_notBefore(certificate)) > 0)
            return "it is not valid yet, by this head's clock";
        if (i && !has_issued_another(chain, i))
            return "its chain has a gap, or is out of order; give the server's certificate first, and then "
                   "each issuer's";
        if (!(i ? SSL_CTX_add1_chain_cert(server, certificate)
                : SSL_CTX_use_certificate(server, certificate)))
            return "it holds a certificate that is too weak";
    }
    return sk_X509_num(chain) ? NULL : "it holds no certificate in PEM form";
}

static const char *fault_of(const char *pem, SSL_CTX *server, STACK_OF(X509) * chain, EVP_PKEY *key)
{
    if (!is_whole(pem, chain))
        return "a certificate in it is cut short or garbled";
    if (!key || strstr(pem, "ENCRYPTED"))
        return "it holds no private key in PEM form, or one with a passphrase";
    if (sk_X509_num(chain) && !X509_check_private_key(sk_X509_value(chain, 0), key))
        return "its first certificate does not belong to its key";
    return fault_of_chain(server, chain);
}

bool certificate_check(const char *pem, struct refusal *refusal)
{
    SSL_CTX *server = SSL_CTX_new(TLS_server_method());
    STACK_OF(X509) *chain = read_chain(pem);
    BIO *text = BIO_new_mem_buf(pem, -1);
    /* Given an empty passphrase, OpenSSL does not ask the terminal for one. */
    EVP_PKEY *key = PEM_read_bio_PrivateKey(text, NULL, NULL, "");
    const char *fault = fault_of(pem, server, chain, key);

    EVP_PKEY_free(key);
    BIO_free(text);
    sk_X509_pop_free(chain, X509_free);
    SSL_CTX_free(server);
    return !fault || refuse_as(REFUSAL_INVALID, refusal, "file", "the file cannot be used: %s", fault);
}

bool certificate_check_authority(const char *pem, struct refusal *refusal)
{
    STACK_OF(X509) *chain = read_chain(pem);
    bool usable = sk_X509_num(chain) > 0 && is_whole(pem, chain) && !strstr(pem, "PRIVATE KEY");

    sk_X509_pop_free(chain, X509_free);
    return usable || refuse_as(REFUSAL_INVALID, refusal, "ca",
                               "the file must hold whole certificates in PEM form, and no private key");
}

static json_t *common_name(const X509_NAME *name)
{
    int place = X509_NAME_get_index_by_NID(name, NID_commonName, -1);
    unsigned char *text = NULL;

    if (place >= 0)
        ASN1_STRING_to_UTF8(&text, X509_NAME_ENTRY_get_data(X509_NAME_get_entry(name, place)));

    json_t *value = json_string(text ? text_repair_utf8((char *)text) : "");

    OPENSSL_free(text);
    return value;
}

static json_t *other_names(const X509 *certificate)
{
    GENERAL_NAMES *names = X509_get_ext_d2i(certificate, NID_subject_alt_name, NULL, NULL);
    json_t *list = json_array();
    char address[INET_ADDRSTRLEN];

    for (int i = 0; i < sk_GENERAL_NAME_num(names); i++) {
        const GENERAL_NAME *name = sk_GENERAL_NAME_value(names, i);

        if (name->type == GEN_DNS)
            json_array_append_new(
                list, json_stringn((const char *)name->d.dNSName->data, (size_t)name->d.dNSName->length));
        else if (name->type == GEN_IPADD && name->d.iPAddress->length == sizeof(in_addr_t))
            json_array_append_new(
                list, json_string(inet_ntop(AF_INET, name->d.iPAddress->data, address, sizeof address)));
    }
    GENERAL_NAMES_free(names);
    return list;
}

json_t *certificate_describe(const char *pem)
{
    STACK_OF(X509) *chain = read_chain(pem);
    X509 *own = sk_X509_value(chain, 0);
    json_t *description = NULL;
    struct tm end = {0};

    if (own && ASN1_TIME_to_tm(X509_get0_notAfter(own), &end))
        description =
            json_pack("{s:o, s:o, s:o, s:I, s:b}", "name", common_name(X509_get_subject_name(own)),
                      "other_names", other_names(own), "issuer", common_name(X509_get_issuer_name(own)),
                      "expires", (json_int_t)timegm(&end), "self_signed", X509_self_signed(own, false) == 1);
    sk_X509_pop_free(chain, X509_free);
    return description;
}
