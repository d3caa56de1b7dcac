#include "appliance/services/certificate.h"

#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <sodium.h>
#include <string.h>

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

static bool chain_is_usable(SSL_CTX *server, BIO *text)
{
    X509 *certificate = PEM_read_bio_X509(text, NULL, NULL, NULL);
    bool usable = certificate && SSL_CTX_use_certificate(server, certificate);

    X509_free(certificate);
    while (usable && (certificate = PEM_read_bio_X509(text, NULL, NULL, NULL))) {
        usable = SSL_CTX_add1_chain_cert(server, certificate);
        X509_free(certificate);
    }
    return usable;
}

bool certificate_check(const char *pem, struct refusal *refusal)
{
    SSL_CTX *server = SSL_CTX_new(TLS_server_method());
    BIO *text = BIO_new_mem_buf(pem, -1);
    /* Given an empty passphrase, OpenSSL does not ask the terminal for one. */
    EVP_PKEY *key = PEM_read_bio_PrivateKey(text, NULL, NULL, "");
    const char *fault = NULL;

    BIO_reset(text);
    if (!key || strstr(pem, "ENCRYPTED"))
        fault = "it holds no private key in PEM form, or one with a passphrase";
    else if (!chain_is_usable(server, text))
        fault = "it holds no certificate in PEM form, or one that is too weak";
    else if (!SSL_CTX_use_PrivateKey(server, key) || !SSL_CTX_check_private_key(server))
        fault = "its first certificate does not belong to its key";
    EVP_PKEY_free(key);
    BIO_free(text);
    SSL_CTX_free(server);
    return !fault || refuse(refusal, "file", "the file cannot be used: %s", fault);
}
