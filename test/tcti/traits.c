#include "tcti/traits.h"

#include <string.h>
#include <tss2/tss2_mu.h>

#include "base/cleanup.h"

enum {
    SMALL_GAP_MAX = 255,
    KEY_GENERATION_MILLISECONDS = 20000,
};

enum {
    SHA256_ONLY = NO_SHA1 | NO_SHA384 | NO_SHA512,
    P256_ONLY = NO_P384 | NO_P521,
    RSA_2048_ONLY = NO_RSA_1024 | NO_RSA_3072 | NO_RSA_4096,
    /* What every chip of the survey lacks. */
    SURVEYED = NO_SHA512 | NO_P521 | NO_RSA_4096,
    /* What came after revision 1.16 of the TPM specification. */
    REVISION_116 = NO_AES | NO_CREATE_LOADED | NO_PIN_INDEX,
    NO_384_BITS = NO_SHA384 | NO_P384,
};

static const struct {
    const char *name;
    unsigned traits;
} names[] = {
    {"no-aes", NO_AES},
    {"no-create-loaded", NO_CREATE_LOADED},
    {"sha256-only", SHA256_ONLY},
    {"p256-only", P256_ONLY},
    {"rsa-2048-only", RSA_2048_ONLY},
    {"no-ecc", NO_ECC},
    {"no-policy-ticket", NO_POLICY_TICKET},
    {"no-test-parms", NO_TEST_PARMS},
    /* Stands for a chip that insists on the longest salt: either way its own PSS is of no use. */
    {"no-pss", NO_PSS},
    {"tied-hmac", TIED_HMAC},
    {"no-pin-index", NO_PIN_INDEX},
    {"broken-pin-index", BROKEN_PIN_INDEX},
    {"nv-full", NV_FULL},
    {"small-gap", SMALL_GAP},
    {"busy", BUSY},
    {"slow", SLOW},
    {"occupied", OCCUPIED},
    /* Not a chip's trait but a host's: a signal comes during each wait, as under a fast timer. */
    {"interrupted", INTERRUPTED},
    {"no-raw-rsa", NO_RAW_RSA},
    {"no-sha1-signing", NO_SHA1_SIGNING},
    {"no-rsaes", NO_RSAES},
    {"no-dual-use", NO_DUAL_USE},
    /* The storage key at 0x81000001 starts no salted session, though a new key does. */
    {"no-salt", NO_SALT},
    {"checks-at-load", CHECKS_AT_LOAD},
    /* A PIN index shows no wrong PINs, as when NV could not be written. */
    {"stuck-count", STUCK_COUNT},
    /* libtpms 0.10 with its attribute fips-host. */
    {"fips-host", NO_RAW_RSA | NO_SHA1_SIGNING},
    /* No real chip: it lacks at once all that Holdfast can do without. */
    {"minimal", NO_AES | NO_CREATE_LOADED | SHA256_ONLY | P256_ONLY | RSA_2048_ONLY | NO_PSS |
                    TIED_HMAC | NO_PIN_INDEX | SMALL_GAP},

    /* Real chips, as the TPMScan dataset (CRoCS, Masaryk University) records them. */
    {"intel-ptt-11", SURVEYED | NO_RSA_3072 | NO_384_BITS | REVISION_116},
    {"intel-ptt-600", SURVEYED | NO_RSA_3072},
    {"amd-ftpm-3", SURVEYED | NO_RSA_3072 | NO_SHA384 | SMALL_GAP},
    /* The survey's test of raw RSA has no result on Pluton alone, so the lack is inferred. */
    {"pluton", SURVEYED | NO_RSA_3072 | NO_RAW_RSA},
    {"slb9670-7.40", SURVEYED | NO_RSA_3072 | NO_384_BITS | REVISION_116 | NO_POLICY_TICKET},
    {"slb9670-7.85", SURVEYED | NO_RSA_3072 | NO_384_BITS | NO_AES},
    /* Firmware 7.2.1 and 7.2.2. */
    {"npct75x", SURVEYED | NO_RSA_3072 | NO_AES | SMALL_GAP},
    /* Firmware 1.512 and later. */
    {"st33", SURVEYED | NO_AES},
    /* Not in the survey: from the source of ChromiumOS. */
    {"cr50", NO_P521 | NO_RSA_3072 | NO_RSA_4096 | REVISION_116 | NO_POLICY_TICKET | NO_TEST_PARMS |
                 CR50_COMMANDS},
};

unsigned traits_named(const char *name)
{
    for (size_t i = 0; i < LENGTH(names); i++)
        if (strcmp(name, names[i].name) == 0)
            return names[i].traits;
    return 0;
}

/* Reads on past an error, giving zeros: the TPM itself refuses a command that is malformed. */
struct reader {
    const uint8_t *data;
    size_t size;
    size_t offset;
};

#define READ(type, reader, out) \
    Tss2_MU_##type##_Unmarshal((reader)->data, (reader)->size, &(reader)->offset, (out))

static uint16_t read_16(struct reader *reader)
{
    uint16_t number = 0;
    READ(UINT16, reader, &number);
    return number;
}

static uint32_t read_32(struct reader *reader)
{
    uint32_t number = 0;
    READ(UINT32, reader, &number);
    return number;
}

/* A session may encrypt the first parameter, but not its size. */
static void skip_sized(struct reader *reader)
{
    const size_t size = read_16(reader);
    reader->offset += size;
}

static struct reader parameters(const struct exchange *exchange, size_t handles)
{
    struct reader reader = {exchange->command, exchange->command_size, 0};
    const bool has_sessions = read_16(&reader) == TPM2_ST_SESSIONS;
    reader.offset = TPM_HEADER_SIZE + handles * sizeof(TPM2_HANDLE);
    const size_t sessions = has_sessions ? read_32(&reader) : 0;
    reader.offset += sessions;
    return reader;
}

static struct reader second_parameter(const struct exchange *exchange, size_t handles)
{
    struct reader reader = parameters(exchange, handles);
    skip_sized(&reader);
    return reader;
}

static TPM2_RC about_parameter(TPM2_RC code, uint32_t position)
{
    return code ? code + TPM2_RC_P + position * TPM2_RC_1 : 0;
}

static bool lacks_command(unsigned traits, uint32_t code)
{
    switch (code) {
    case TPM2_CC_EncryptDecrypt:
    case TPM2_CC_EncryptDecrypt2:
        return traits & NO_AES;
    case TPM2_CC_CreateLoaded:
        return traits & NO_CREATE_LOADED;
    case TPM2_CC_ECDH_ZGen:
        return traits & NO_ECC;
    case TPM2_CC_PolicyTicket:
        return traits & NO_POLICY_TICKET;
    case TPM2_CC_NV_ChangeAuth:
    case TPM2_CC_PolicyAuthorize:
    case TPM2_CC_PolicyDuplicationSelect:
    case TPM2_CC_HMAC_Start:
    case TPM2_CC_SequenceUpdate:
    case TPM2_CC_SequenceComplete:
        return traits & CR50_COMMANDS;
    default:
        return false;
    }
}

static bool lacks_algorithm(unsigned traits, uint32_t algorithm)
{
    switch (algorithm) {
    case TPM2_ALG_SHA1:
        return traits & NO_SHA1;
    case TPM2_ALG_SHA384:
        return traits & NO_SHA384;
    case TPM2_ALG_SHA512:
        return traits & NO_SHA512;
    case TPM2_ALG_ECC:
    case TPM2_ALG_ECDSA:
    case TPM2_ALG_ECDH:
        return traits & NO_ECC;
    case TPM2_ALG_ECB:
    case TPM2_ALG_CBC:
    case TPM2_ALG_CTR:
    case TPM2_ALG_OFB:
    case TPM2_ALG_CMAC:
        return traits & NO_AES;
    case TPM2_ALG_RSAPSS:
        return traits & NO_PSS;
    case TPM2_ALG_RSAES:
        return traits & NO_RSAES;
    default:
        return false;
    }
}

static bool lacks_curve(unsigned traits, uint32_t curve)
{
    return traits & NO_ECC || (curve == TPM2_ECC_NIST_P384 && traits & NO_P384) ||
           (curve == TPM2_ECC_NIST_P521 && traits & NO_P521);
}

static bool lacks_rsa_size(unsigned traits, uint16_t bits)
{
    return (bits == 1024 && traits & NO_RSA_1024) || (bits == 3072 && traits & NO_RSA_3072) ||
           (bits == 4096 && traits & NO_RSA_4096);
}

static TPM2_RC judge_hash(unsigned traits, TPM2_ALG_ID hash)
{
    return lacks_algorithm(traits, hash) ? TPM2_RC_HASH : 0;
}

static TPM2_RC judge_scheme(unsigned traits, TPM2_CC code, struct reader *reader)
{
    const TPM2_ALG_ID scheme = read_16(reader);
    if (lacks_algorithm(traits, scheme) ||
        (scheme == TPM2_ALG_NULL && code != TPM2_CC_Sign && traits & NO_RAW_RSA))
        return TPM2_RC_SCHEME;
    if (scheme == TPM2_ALG_NULL || scheme == TPM2_ALG_RSAES)
        return 0;
    const TPM2_ALG_ID hash = read_16(reader);
    if (hash == TPM2_ALG_SHA1 && code == TPM2_CC_Sign && traits & NO_SHA1_SIGNING)
        return TPM2_RC_HASH;
    return judge_hash(traits, hash);
}

static TPM2_RC judge_shape(unsigned traits, TPM2_ALG_ID type, const TPMU_PUBLIC_PARMS *shape)
{
    if (lacks_algorithm(traits, type))
        return TPM2_RC_TYPE;
    switch (type) {
    case TPM2_ALG_RSA:
        return lacks_rsa_size(traits, shape->rsaDetail.keyBits) ? TPM2_RC_VALUE : 0;
    case TPM2_ALG_ECC:
        return lacks_curve(traits, shape->eccDetail.curveID) ? TPM2_RC_CURVE : 0;
    case TPM2_ALG_SYMCIPHER:
        return lacks_algorithm(traits, shape->symDetail.sym.mode.aes) ? TPM2_RC_MODE : 0;
    case TPM2_ALG_KEYEDHASH:
        return judge_hash(traits, shape->keyedHashDetail.scheme.details.hmac.hashAlg);
    default:
        return 0;
    }
}

static TPMT_PUBLIC public_area(const struct exchange *exchange, size_t handles)
{
    struct reader reader = second_parameter(exchange, handles);
    TPM2B_PUBLIC area = {0};
    READ(TPM2B_PUBLIC, &reader, &area);
    return area.publicArea;
}

static TPM2_RC judge_object(unsigned traits, TPMT_PUBLIC area)
{
    if (traits & TIED_HMAC && area.type == TPM2_ALG_KEYEDHASH &&
        area.objectAttributes & TPMA_OBJECT_SIGN_ENCRYPT &&
        area.parameters.keyedHashDetail.scheme.scheme == TPM2_ALG_NULL)
        return TPM2_RC_SCHEME;
    if (traits & NO_DUAL_USE && area.objectAttributes & TPMA_OBJECT_SIGN_ENCRYPT &&
        area.objectAttributes & TPMA_OBJECT_DECRYPT &&
        (area.type == TPM2_ALG_RSA || area.type == TPM2_ALG_ECC))
        return TPM2_RC_ATTRIBUTES;
    if (lacks_algorithm(traits, area.nameAlg))
        return TPM2_RC_HASH;
    return judge_shape(traits, area.type, &area.parameters);
}

static TPM2_RC judge_test_parms(unsigned traits, struct reader reader)
{
    TPMT_PUBLIC_PARMS shape = {0};
    READ(TPMT_PUBLIC_PARMS, &reader, &shape);
    if (traits & NO_TEST_PARMS)
        return TPM2_RC_VALUE;
    return judge_shape(traits, shape.type, &shape.parameters);
}

static TPM2_RC judge_index(unsigned traits, struct reader reader)
{
    TPM2B_NV_PUBLIC index = {0};
    READ(TPM2B_NV_PUBLIC, &reader, &index);
    const uint32_t type =
        (index.nvPublic.attributes & TPMA_NV_TPM2_NT_MASK) >> TPMA_NV_TPM2_NT_SHIFT;
    if (traits & NO_PIN_INDEX && (type == TPM2_NT_PIN_FAIL || type == TPM2_NT_PIN_PASS))
        return about_parameter(TPM2_RC_ATTRIBUTES, 2);
    return traits & NV_FULL ? TPM2_RC_NV_SPACE : 0;
}

static bool names_an_index(const struct exchange *exchange)
{
    return exchange->command_size > TPM_HEADER_SIZE &&
           exchange->command[TPM_HEADER_SIZE] == TPM2_HT_NV_INDEX;
}

static bool names_the_storage_key(const struct exchange *exchange)
{
    struct reader reader = {exchange->command, exchange->command_size, TPM_HEADER_SIZE};
    return read_32(&reader) == 0x81000001;
}

TPM2_RC traits_refusal(unsigned traits, const struct exchange *exchange)
{
    const TPM2_CC code = exchange_command_code(exchange);
    if (lacks_command(traits, code))
        return TPM2_RC_COMMAND_CODE;

    /* As the reference code has it under a parent that lacks fixedTPM. */
    if (traits & CHECKS_AT_LOAD && code == TPM2_CC_Import && !names_the_storage_key(exchange))
        return 0;

    struct reader second = second_parameter(exchange, 1);
    switch (code) {
    case TPM2_CC_Create:
    case TPM2_CC_CreateLoaded:
    case TPM2_CC_CreatePrimary:
    case TPM2_CC_Import:
    case TPM2_CC_Load:
        return about_parameter(judge_object(traits, public_area(exchange, 1)), 2);
    case TPM2_CC_LoadExternal:
        return about_parameter(judge_object(traits, public_area(exchange, 0)), 2);
    case TPM2_CC_Sign:
    case TPM2_CC_RSA_Decrypt:
    case TPM2_CC_RSA_Encrypt:
        return about_parameter(judge_scheme(traits, code, &second), 2);
    case TPM2_CC_Hash:
    case TPM2_CC_HashSequenceStart:
        second = second_parameter(exchange, 0);
        return about_parameter(judge_hash(traits, read_16(&second)), 2);
    case TPM2_CC_HMAC:
    case TPM2_CC_HMAC_Start:
        return about_parameter(judge_hash(traits, read_16(&second)), 2);
    case TPM2_CC_TestParms:
        return about_parameter(judge_test_parms(traits, parameters(exchange, 0)), 1);
    case TPM2_CC_StartAuthSession:
        return traits & NO_SALT && names_the_storage_key(exchange)
                   ? about_parameter(TPM2_RC_VALUE, 2)
                   : 0;
    case TPM2_CC_NV_DefineSpace:
        return judge_index(traits, second);
    case TPM2_CC_EvictControl:
        return traits & NV_FULL ? TPM2_RC_NV_SPACE : 0;
    case TPM2_CC_PolicySecret:
        return traits & BROKEN_PIN_INDEX && names_an_index(exchange) ? TPM2_RC_AUTH_UNAVAILABLE : 0;
    default:
        return 0;
    }
}

int32_t traits_delay(unsigned traits, const struct exchange *exchange)
{
    const TPM2_CC code = exchange_command_code(exchange);
    const bool makes_rsa = code == TPM2_CC_Create && public_area(exchange, 1).type == TPM2_ALG_RSA;
    const bool lengthy = code == TPM2_CC_CreatePrimary || makes_rsa;
    return traits & SLOW && lengthy ? KEY_GENERATION_MILLISECONDS : 0;
}

static void censor_algorithms(unsigned traits, TPML_ALG_PROPERTY *list)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < list->count; i++)
        if (!lacks_algorithm(traits, list->algProperties[i].alg))
            list->algProperties[kept++] = list->algProperties[i];
    list->count = kept;
}

static void censor_commands(unsigned traits, TPML_CCA *list)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < list->count; i++)
        if (!lacks_command(traits, list->commandAttributes[i] & TPMA_CC_COMMANDINDEX_MASK))
            list->commandAttributes[kept++] = list->commandAttributes[i];
    list->count = kept;
}

static void censor_curves(unsigned traits, TPML_ECC_CURVE *list)
{
    uint32_t kept = 0;
    for (uint32_t i = 0; i < list->count; i++)
        if (!lacks_curve(traits, list->eccCurves[i]))
            list->eccCurves[kept++] = list->eccCurves[i];
    list->count = kept;
}

static void censor_properties(unsigned traits, TPML_TAGGED_TPM_PROPERTY *list)
{
    for (uint32_t i = 0; i < list->count; i++) {
        TPMS_TAGGED_PROPERTY *item = &list->tpmProperty[i];
        if (item->property == TPM2_PT_CONTEXT_GAP_MAX && traits & SMALL_GAP)
            item->value = SMALL_GAP_MAX;
        if (item->property == TPM2_PT_MAX_DIGEST && traits & NO_SHA512)
            item->value = traits & NO_SHA384 ? TPM2_SHA256_DIGEST_SIZE : TPM2_SHA384_DIGEST_SIZE;
    }
}

/* The reply has the size of its parameters, the size of the data, the count and the limit. */
static void censor_count(struct exchange *exchange)
{
    struct reader reader = {exchange->response, exchange->response_size, TPM_HEADER_SIZE + 4};
    if (exchange_command_code(exchange) == TPM2_CC_NV_Read && read_16(&reader) == 8)
        memset(exchange->response + reader.offset, 0, sizeof(uint32_t));
}

void traits_censor(unsigned traits, struct exchange *exchange)
{
    if (traits & STUCK_COUNT)
        censor_count(exchange);
    if (!traits || exchange_command_code(exchange) != TPM2_CC_GetCapability ||
        exchange_response_code(exchange) != TPM2_RC_SUCCESS)
        return;
    const size_t start = TPM_HEADER_SIZE + sizeof(TPMI_YES_NO);
    struct reader reader = {exchange->response, exchange->response_size, start};
    TPMS_CAPABILITY_DATA answer = {0};
    if (READ(TPMS_CAPABILITY_DATA, &reader, &answer) != TSS2_RC_SUCCESS)
        return;

    if (answer.capability == TPM2_CAP_ALGS)
        censor_algorithms(traits, &answer.data.algorithms);
    else if (answer.capability == TPM2_CAP_COMMANDS)
        censor_commands(traits, &answer.data.command);
    else if (answer.capability == TPM2_CAP_ECC_CURVES)
        censor_curves(traits, &answer.data.eccCurves);
    else if (answer.capability == TPM2_CAP_TPM_PROPERTIES)
        censor_properties(traits, &answer.data.tpmProperties);

    exchange->response_size = start;
    Tss2_MU_TPMS_CAPABILITY_DATA_Marshal(&answer, exchange->response, sizeof exchange->response,
                                         &exchange->response_size);
    Tss2_MU_UINT32_Marshal((uint32_t)exchange->response_size, exchange->response, TPM_HEADER_SIZE,
                           &(size_t){sizeof(TPM2_ST)});
}
