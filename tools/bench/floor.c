/* Usage: bench-floor TCTI ec|rsa ROUNDS. Times the bare TPM2_Sign, with a password and no more. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <tss2/tss2_sys.h>
#include <tss2/tss2_tctildr.h>

#include "measure.h"

static const TSS2L_SYS_AUTH_COMMAND password = {1, {{.sessionHandle = TPM2_RS_PW}}};
static TSS2_SYS_CONTEXT *sys;
static TPM2_HANDLE key;
static TPMT_SIG_SCHEME scheme = {TPM2_ALG_ECDSA, {.any = {TPM2_ALG_SHA256}}};

static void make_key(const char *kind)
{
    TPM2B_PUBLIC template = {0};
    TPMT_PUBLIC *area = &template.publicArea;
    area->nameAlg = TPM2_ALG_SHA256;
    area->objectAttributes = TPMA_OBJECT_SIGN_ENCRYPT | TPMA_OBJECT_USERWITHAUTH |
                             TPMA_OBJECT_SENSITIVEDATAORIGIN | TPMA_OBJECT_NODA;
    area->parameters.asymDetail.symmetric.algorithm = TPM2_ALG_NULL;
    area->parameters.asymDetail.scheme.scheme = TPM2_ALG_NULL;
    if (strcmp(kind, "rsa") == 0) {
        area->type = TPM2_ALG_RSA;
        area->parameters.rsaDetail.keyBits = 2048;
        scheme.scheme = TPM2_ALG_RSASSA;
    } else {
        area->type = TPM2_ALG_ECC;
        area->parameters.eccDetail.curveID = TPM2_ECC_NIST_P256;
        area->parameters.eccDetail.kdf.scheme = TPM2_ALG_NULL;
    }
    MUST(Tss2_Sys_CreatePrimary(sys, TPM2_RH_OWNER, &password, &(TPM2B_SENSITIVE_CREATE){0},
                                &template, NULL, &(TPML_PCR_SELECTION){0}, &key, NULL, NULL, NULL,
                                NULL, NULL, NULL));
}

static void sign(uint32_t round)
{
    static const TPMT_TK_HASHCHECK no_ticket = {.tag = TPM2_ST_HASHCHECK,
                                                .hierarchy = TPM2_RH_NULL};
    const TPM2B_DIGEST digest = {TPM2_SHA256_DIGEST_SIZE, {1, (uint8_t)round}};
    TPMT_SIGNATURE signature = {0};
    MUST(Tss2_Sys_Sign(sys, key, &password, &digest, &scheme, &no_ticket, &signature, NULL));
}

int main(int argc, char **argv)
{
    TSS2_TCTI_CONTEXT *tcti = NULL;
    const size_t size = Tss2_Sys_GetContextSize(0);
    if (argc != 4) {
        fprintf(stderr, "usage: %s TCTI ec|rsa ROUNDS\n", argv[0]);
        return EXIT_FAILURE;
    }
    sys = calloc(1, size);
    MUST(Tss2_TctiLdr_Initialize(argv[1], &tcti));
    MUST(Tss2_Sys_Initialize(sys, size, tcti, NULL));
    make_key(argv[2]);
    measure(sign, parse_count(argv[3]));
    MUST(Tss2_Sys_FlushContext(sys, key));
    Tss2_TctiLdr_Finalize(&tcti);
    return EXIT_SUCCESS;
}
