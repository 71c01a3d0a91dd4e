/*
 * Each mechanism with any parameters, key and data. Output fits the length that was promised, what
 * is encrypted comes back, and what is signed verifies.
 */
#include <openssl/ec.h>
#include <openssl/rsa.h>

#include "input.h"
#include "mechanisms/calls.h"

#define EVERY_USE YES(CKA_WRAP), YES(CKA_UNWRAP), YES(CKA_DERIVE)

static struct pair keys[8];
static CK_MECHANISM_TYPE types[128];
static CK_ULONG types_length = LENGTH(types);
static struct chunk peer;

static CK_ULONG draw_name(struct input *input, const CK_ULONG names[5])
{
    const size_t place = draw(input, 6);
    return place < 5 ? names[place] : draw_number(input);
}

static CK_ULONG draw_hash(struct input *input)
{
    return draw_name(input,
                     (CK_ULONG[]){CKM_SHA256, CKM_SHA_1, CKM_SHA224, CKM_SHA384, CKM_SHA512});
}

/* Sets a pointer and a length, which agree unless the pointer is NULL. */
static CK_BYTE *draw_field(struct input *input, struct view usual, CK_ULONG *size)
{
    const struct view field = draw_variant(input, usual);
    const size_t twist = draw(input, 16);
    *size = twist == 15 ? draw_number(input) : field.size;
    return twist == 15 || (twist < 8 && field.size == 0) ? NULL : (CK_BYTE *)field.data;
}

union parameters {
    CK_RSA_PKCS_PSS_PARAMS pss;
    CK_RSA_PKCS_OAEP_PARAMS oaep;
    CK_ECDH1_DERIVE_PARAMS ecdh;
    CK_GCM_PARAMS gcm;
    CK_AES_CTR_PARAMS ctr;
    struct hkdf_parameters hkdf;
    CK_ULONG number;
};

static size_t draw_hkdf(struct input *input, struct hkdf_parameters *out)
{
    out->bExtract = (CK_BBOOL)draw(input, 3);
    out->bExpand = (CK_BBOOL)draw(input, 3);
    out->prfHashMechanism = draw_hash(input);
    out->ulSaltType = draw_number(input);
    out->pSalt = draw_field(input, NO_BYTES, &out->ulSaltLen);
    out->hSaltKey = DRAW_FROM(input, keys).private_key;
    out->pInfo = draw_field(input, NO_BYTES, &out->ulInfoLen);
    return sizeof *out;
}

/* The size of what it has filled, or 0 for a mechanism whose parameter holds no pointer. */
static size_t draw_structure(struct input *input, CK_MECHANISM_TYPE type, union parameters *out)
{
    switch (type) {
    case CKM_RSA_PKCS_OAEP:
        out->oaep.hashAlg = draw_hash(input);
        out->oaep.mgf = draw_number(input);
        out->oaep.source = draw_number(input);
        out->oaep.pSourceData = draw_field(input, NO_BYTES, &out->oaep.ulSourceDataLen);
        return sizeof out->oaep;
    case CKM_ECDH1_DERIVE:
    case CKM_ECDH1_COFACTOR_DERIVE:
        out->ecdh.kdf = draw_number(input);
        out->ecdh.pSharedData = draw_field(input, NO_BYTES, &out->ecdh.ulSharedDataLen);
        out->ecdh.pPublicData =
            draw_field(input, draw(input, 2) ? NO_BYTES : VIEW(peer), &out->ecdh.ulPublicDataLen);
        return sizeof out->ecdh;
    case CKM_AES_GCM:
        out->gcm.pIv = draw_field(input, sample(1, 12), &out->gcm.ulIvLen);
        out->gcm.ulIvBits = draw_number(input);
        out->gcm.pAAD = draw_field(input, NO_BYTES, &out->gcm.ulAADLen);
        out->gcm.ulTagBits = draw_number(input);
        return sizeof out->gcm;
    case CKM_HKDF_DERIVE:
    case CKM_HKDF_DATA:
        return draw_hkdf(input, &out->hkdf);
    default:
        return 0;
    }
}

static size_t draw_plain(struct input *input, union parameters *out)
{
    switch (draw(input, 5)) {
    case 0:
        return 0;
    case 1:
        out->pss.hashAlg = draw_hash(input);
        out->pss.mgf = draw_number(input);
        out->pss.sLen = draw_number(input);
        return sizeof out->pss;
    case 2:
        out->ctr.ulCounterBits = draw_number(input);
        memset(out->ctr.cb, (int)draw(input, 256), sizeof out->ctr.cb);
        return sizeof out->ctr;
    case 3:
        out->number = draw_number(input);
        return sizeof out->number;
    default:
        return draw(input, 33);
    }
}

static CK_MECHANISM draw_mechanism(struct input *input)
{
    union parameters given;
    memset(&given, 0, sizeof given);
    const CK_MECHANISM_TYPE type = types[draw(input, types_length)];
    size_t size = draw_structure(input, type, &given);
    if (size == 0)
        size = draw_plain(input, &given);
    const size_t twist = draw(input, 32);
    if (twist == 31 && size > 0)
        size--;
    return (CK_MECHANISM){type, twist == 30 ? NULL : input_block(input, view_of(&given, size)),
                          size};
}

/* Asks for the length, gives just that much room, and appends what comes. */
#define COLLECT(input, out, function, ...)                                   \
    do {                                                                     \
        CK_ULONG promised = 0;                                               \
        TRY(judged(function(__VA_ARGS__, NULL, &promised)));                 \
        CK_BYTE *room = input_room((input), promised);                       \
        const CK_RV filled = judged(function(__VA_ARGS__, room, &promised)); \
        assert_int_not_equal(filled, CKR_BUFFER_TOO_SMALL);                  \
        TRY(filled);                                                         \
        assert_ok(bytes_append((out), view_of(room, promised)));             \
    } while (0)

static CK_RV run(struct input *input, const struct calls *calls, CK_MECHANISM *mechanism,
                 CK_OBJECT_HANDLE key, struct view in, struct bytes *out)
{
    TRY(judged(calls->init(fixture.session, mechanism, key)));
    const size_t parts = calls->final ? draw(input, 4) : 0;
    if (parts == 0) {
        COLLECT(input, out, calls->whole, fixture.session, INPUT(in));
        return CKR_OK;
    }
    for (size_t left = parts; left > 0; left--) {
        const struct view part = view_of(in.data, left == 1 ? in.size : draw(input, in.size + 1));
        in = view_after(in, part.size);
        if (calls->absorb)
            TRY(judged(calls->absorb(fixture.session, INPUT(part))));
        else
            COLLECT(input, out, calls->update, fixture.session, INPUT(part));
    }
    COLLECT(input, out, calls->final, fixture.session);
    return CKR_OK;
}

static void there_and_back(struct input *input, CK_MECHANISM *mechanism, CK_OBJECT_HANDLE first_key,
                           const struct calls *first, CK_OBJECT_HANDLE second_key,
                           const struct calls *second)
{
    AUTO(bytes) there = {0};
    AUTO(bytes) back = {0};
    const struct view message = draw_bytes(input);
    if (run(input, first, mechanism, first_key, message, &there) == CKR_OK) {
        struct input in_one_part = {0};
        assert_ok(run(&in_one_part, second, mechanism, second_key, VIEW(there), &back));
        input_clear(&in_one_part);
        if (mechanism->mechanism != CKM_RSA_X_509)
            assert_view_equal(VIEW(back), message);
    }
    run(input, second, mechanism, second_key, draw_variant(input, VIEW(there)), &back);
}

static void sign(struct input *input, CK_MECHANISM *mechanism, struct pair key)
{
    AUTO(bytes) signature = {0};
    const struct view message = draw_bytes(input);
    if (run(input, &signing, mechanism, key.private_key, message, &signature) == CKR_OK)
        assert_ok(try_verify(fixture.session, mechanism, key.public_key, message, VIEW(signature)));
    judged(try_verify(fixture.session, mechanism, key.public_key, message,
                      draw_variant(input, VIEW(signature))));
}

static CK_RV wrap(struct input *input, CK_MECHANISM *mechanism, struct pair key, struct bytes *out)
{
    const CK_OBJECT_HANDLE cargo = DRAW_FROM(input, keys).private_key;
    COLLECT(input, out, C_WrapKey, fixture.session, mechanism, key.public_key, cargo);
    return CKR_OK;
}

static void transfer(struct input *input, CK_MECHANISM *mechanism, struct pair key)
{
    static const CK_KEY_TYPE key_types[] = {CKK_GENERIC_SECRET, CKK_AES, CKK_HKDF, CKK_EC, CKK_RSA};
    const CK_KEY_TYPE type = DRAW_FROM(input, key_types);
    const CK_OBJECT_CLASS class =
        type == CKK_EC || type == CKK_RSA ? CKO_PRIVATE_KEY : CKO_SECRET_KEY;
    CK_ATTRIBUTE template[] = {NUMBER(CKA_CLASS, class), NUMBER(CKA_KEY_TYPE, type), READABLE,
                               NUMBER(CKA_VALUE_LEN, draw_number(input))};
    const CK_ULONG length = LENGTH(template) - draw(input, 2);
    AUTO(bytes) wrapped = {0};
    struct chunk sent = {0};
    switch (draw(input, 3)) {
    case 0:
        wrap(input, mechanism, key, &wrapped);
        judged(try_unwrap(mechanism, key.private_key, draw_variant(input, VIEW(wrapped)), template,
                          length, NULL));
        break;
    case 1:
        judged(try_derive(mechanism, key.private_key, template, length, NULL));
        break;
    default:
        if (judged(try_encapsulate(mechanism, key.public_key, template, length, &sent, NULL)))
            sent.size = 0;
        judged(try_decapsulate(mechanism, key.private_key, draw_variant(input, VIEW(sent)),
                               template, length, NULL));
    }
}

static struct pair both(CK_OBJECT_HANDLE secret)
{
    return (struct pair){secret, secret};
}

static struct pair readable_twin(EVP_PKEY *reference)
{
    struct twin twin = new_twin(reference, TEMPLATE(READABLE));
    const struct pair pair = {twin.public_key, twin.private_key};
    twin_clear(&twin);
    return pair;
}

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
    setup_logged_in(NULL);
    const CK_SESSION_HANDLE session = fixture.session;
    assert_ok(C_GetMechanismList(fixture.slot, types, &types_length));
    EVP_PKEY *ec = EVP_EC_gen("P-256");
    peer = point_of(ec);
    keys[0] = readable_twin(ec);
    keys[1] = readable_twin(EVP_EC_gen("P-384"));
    keys[2] = readable_twin(EVP_RSA_gen(1024));
    keys[3] = both(new_aes_key(session, 16, TEMPLATE(EVERY_USE)));
    keys[4] = both(new_aes_key(session, 24, TEMPLATE(EVERY_USE, READABLE)));
    keys[5] = both(new_secret_key(session, CKK_GENERIC_SECRET, sample(2, 32), NO_TEMPLATE));
    keys[6] = both(new_secret_key(session, CKK_HKDF, sample(3, 32), TEMPLATE(EVERY_USE)));
    keys[7] = both(
        new_secret_key(session, CKK_GENERIC_SECRET, sample(4, 5), TEMPLATE(EVERY_USE, READABLE)));
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    AUTO(input) input = {.rest = view_of(data, size)};
    AUTO(bytes) digest = {0};
    const size_t use = draw(&input, 5);
    const struct pair key = DRAW_FROM(&input, keys);
    CK_MECHANISM mechanism = draw_mechanism(&input);
    fixture.session = fixture_open_session(CKF_RW_SESSION);
    if (use == 0)
        sign(&input, &mechanism, key);
    else if (use == 1)
        there_and_back(&input, &mechanism, key.public_key, &encrypting, key.private_key,
                       &decrypting);
    else if (use == 2)
        there_and_back(&input, &mechanism, key.private_key, &signing_to_recover, key.public_key,
                       &recovering);
    else if (use == 3)
        transfer(&input, &mechanism, key);
    else
        run(&input, &digesting, &mechanism, CK_INVALID_HANDLE, draw_bytes(&input), &digest);
    assert_ok(C_CloseSession(fixture.session));
    return 0;
}
