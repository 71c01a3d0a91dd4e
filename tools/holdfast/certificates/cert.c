#include "certificates/certificates.h"
#include "certificates/signing.h"
#include "cli/files.h"
#include "cli/output.h"
#include "cli/verb.h"

enum {
    DEFAULT_DAYS = 3650,
    MAX_DAYS = 36500,
};

static CK_RV show_stored(const struct invocation *invocation)
{
    TRY(options_exclude(invocation, "show", "subject"));
    TRY(options_exclude(invocation, "show", "san"));
    TRY(options_exclude(invocation, "show", "days"));
    AUTO(found) found = {0};
    AUTO(object_list) certificates = {0};
    TRY(key_find(invocation, invocation->operands[0], &found));
    TRY(object_number(found.object, CKA_CLASS) == CKO_CERTIFICATE
            ? object_list_add(&certificates, found.object)
            : key_certificates(found.token, found.object, &certificates));
    if (certificates.size == 0)
        return FAIL(CKR_NOT_FOUND, "'%s' has no certificate; without --show this makes one",
                    invocation->operands[0]);
    for (size_t i = 0; i < certificates.size; i++)
        TRY(print_pem("CERTIFICATE", object_bytes(certificates.items[i], CKA_VALUE)));
    return CKR_OK;
}

static CK_RV cert(const struct invocation *invocation)
{
    if (option(invocation, "show"))
        return show_stored(invocation);
    uint32_t days = DEFAULT_DAYS;
    AUTO(signing) signing = {0};
    AUTO(object_list) old = {0};
    TRY(option_number(invocation, "days", 1, MAX_DAYS, &days));
    TRY(signing_begin(invocation, &signing));
    TRY(store_check_writable(invocation->store));
    TRY(key_certificates(signing.key.token, signing.key.object, &old));
    TRY(certificates_confirm(invocation, &old));

    AUTO(bytes) der = {0};
    AUTO(object_list) fresh = {0};
    TRY(x509_sign_certificate(signing.identity, days, signing_signer(&signing), &der));
    TRY(certificate_for_key(signing.key.token, VIEW(der), signing.key.object, &fresh));
    TRY(certificates_replace(signing.key.token, &old, &fresh));
    say("Key '%s' now has this self-signed certificate.", invocation->operands[0]);
    return print_pem("CERTIFICATE", VIEW(der));
}

const struct verb CERT_VERB = {
    .name = "cert",
    .operands = {"LABEL"},
    .summary = "give a key a self-signed certificate",
    .description = "Makes a self-signed certificate, stores it with the key, and prints it in PEM. "
                   "NSS (as in Firefox), Java and OpenVPN see only keys that have a "
                   "certificate. It asks before it replaces one.",
    .options = {SUBJECT_OPTIONS, OPTION("days", "N", "how long it is valid; 3650 by default"),
                OPTION("show", NULL, "only print the certificate that the key has"), YES_OPTION,
                PIN_OPTION, TOKEN_OPTION, ID_OPTION},
    .examples = {{"Make a key visible to Java", "holdfast cert signer"},
                 {"For a server, for a year", "holdfast cert web --san DNS:example.org --days 365"},
                 {"Read it", "holdfast cert web --show | openssl x509 -noout -text"}},
    .run = cert,
};
