#include "certificates/signing.h"
#include "cli/files.h"
#include "cli/verb.h"

static CK_RV csr(const struct invocation *invocation)
{
    AUTO(signing) signing = {0};
    AUTO(bytes) der = {0};
    TRY(signing_begin(invocation, &signing));
    TRY(x509_sign_request(signing.identity, signing_signer(&signing), &der));
    return print_pem("CERTIFICATE REQUEST", VIEW(der));
}

const struct verb CSR_VERB = {
    .name = "csr",
    .operands = {"LABEL"},
    .summary = "print a certificate request for a key",
    .description = "Prints a PKCS #10 request in PEM, signed by the key. When the authority has "
                   "answered, 'holdfast import' pairs the certificate with the key.",
    .options = {SUBJECT_OPTIONS, PIN_OPTION, TOKEN_OPTION, ID_OPTION},
    .examples = {{"For a person", "holdfast csr vpn --subject '/O=Example/CN=Me' > vpn.csr"},
                 {"For a server", "holdfast csr web --san DNS:example.org --san IP:192.0.2.1"}},
    .run = csr,
};
