#include "attest/messages.h"

#include "tpm/interchange/external_object.h"

enum {
    FORMAT = 1,
    MAX_FIELD_SIZE = 32 << 10,
};

enum evidence_field {
    FIELD_CHAIN,
    FIELD_KEY,
    FIELD_ATTESTER,
    FIELD_CERTIFIED,
    FIELD_SIGNATURE,
    FIELD_GUARD_INDEX,
    FIELD_GUARD_OBJECT,
    FIELD_UNUSUAL_ENDORSEMENT,
    FIELD_WINDOW,
    FIELD_ESCROW_KEY,
    FIELD_ESCROW_PARENT,
    FIELD_ESCROW_ROOT,
    FIELD_ESCROW_CREATION,
    FIELD_ESCROW_CERTIFIED,
    FIELD_ESCROW_SIGNATURE,
    EVIDENCE_FIELDS,
    /* Later fields are left off the end while empty, so that older verifiers read most requests. */
    LEAST_EVIDENCE_FIELDS = FIELD_GUARD_OBJECT + 1,
};

enum challenge_field {
    FIELD_ENDORSEMENT,
    FIELD_WRAPPED,
    FIELD_SEED,
    CHALLENGE_FIELDS,
};

void attestation_request_clear(struct attestation_request *request)
{
    bytes_clear(&request->chain);
    tpm_statement_clear(&request->statement);
}

void challenge_clear(struct challenge *challenge)
{
    tpm_credential_clear(&challenge->credential);
}

static CK_RV join(const struct view *fields, size_t least, size_t length, struct bytes *out)
{
    while (length > least && fields[length - 1].size == 0)
        length--;
    TRY(bytes_append_u64(out, FORMAT));
    for (size_t i = 0; i < length; i++)
        TRY(bytes_append_field(out, fields[i]));
    return CKR_OK;
}

static bool take_number(struct view *rest, uint64_t *out)
{
    if (rest->size < sizeof *out)
        return false;
    *out = read_big_endian(view_of(rest->data, sizeof *out));
    *rest = view_after(*rest, sizeof *out);
    return true;
}

static CK_RV split(const char *what, struct view rest, struct view *fields, size_t least,
                   size_t length)
{
    uint64_t number;
    if (!take_number(&rest, &number) || number != FORMAT)
        return FAIL(CKR_DATA_INVALID, "the %s is damaged, or is from a newer Holdfast", what);
    for (size_t i = 0; i < length && (i < least || rest.size > 0); i++) {
        if (!take_number(&rest, &number) || number > rest.size || number > MAX_FIELD_SIZE)
            return FAIL(CKR_DATA_INVALID, "the %s is damaged or cut short", what);
        fields[i] = view_of(rest.data, (size_t)number);
        rest = view_after(rest, (size_t)number);
    }
    return rest.size == 0 ? CKR_OK : FAIL(CKR_DATA_INVALID, "the %s has bytes after its end", what);
}

CK_RV attestation_request_encode(const struct attestation_request *request, struct bytes *out)
{
    const struct tpm_guard *guard = &request->guard;
    const struct tpm_escrow_statement *escrow = &request->statement.escrow;
    uint8_t index[sizeof guard->index];
    write_big_endian(index, sizeof index, guard->index);
    struct view fields[EVIDENCE_FIELDS] = {
        [FIELD_CHAIN] = VIEW(request->chain),
        [FIELD_KEY] = VIEW(request->statement.key),
        [FIELD_ATTESTER] = VIEW(request->statement.attester),
        [FIELD_CERTIFIED] = VIEW(request->statement.certified),
        [FIELD_SIGNATURE] = VIEW(request->statement.signature),
        [FIELD_UNUSUAL_ENDORSEMENT] = VIEW(request->unusual_endorsement),
        [FIELD_WINDOW] = VIEW(request->window),
        [FIELD_ESCROW_KEY] = VIEW(escrow->key),
        [FIELD_ESCROW_PARENT] = VIEW(escrow->parent),
        [FIELD_ESCROW_ROOT] = VIEW(escrow->root),
        [FIELD_ESCROW_CREATION] = VIEW(escrow->creation),
        [FIELD_ESCROW_CERTIFIED] = VIEW(escrow->certified),
        [FIELD_ESCROW_SIGNATURE] = VIEW(escrow->signature),
    };
    if (guard->kind == GUARD_INDEX) {
        fields[FIELD_GUARD_INDEX] = ARRAY_VIEW(index);
        fields[FIELD_GUARD_OBJECT] = VIEW(guard->admin.public_area);
    } else if (guard->kind == GUARD_OBJECT) {
        fields[FIELD_GUARD_OBJECT] = VIEW(guard->blob.public_area);
    }
    return join(fields, LEAST_EVIDENCE_FIELDS, LENGTH(fields), out);
}

static CK_RV decode_guard(struct view index, struct view object, struct tpm_guard *out)
{
    if (index.size == 0 && object.size == 0)
        return CKR_OK;
    if (index.size == 0) {
        out->kind = GUARD_OBJECT;
        return tpm_public_from(object, &out->blob.public_area);
    }
    if (index.size != sizeof out->index)
        return FAIL(CKR_DATA_INVALID, "the request's guard is damaged");
    out->kind = GUARD_INDEX;
    out->index = (uint32_t)read_big_endian(index);
    return tpm_public_from(object, &out->admin.public_area);
}

static CK_RV decode_escrow(const struct view *fields, struct tpm_escrow_statement *out)
{
    if (fields[FIELD_ESCROW_KEY].size == 0)
        return CKR_OK;
    TRY(tpm_public_from(fields[FIELD_ESCROW_KEY], &out->key));
    TRY(tpm_public_from(fields[FIELD_ESCROW_PARENT], &out->parent));
    TRY(tpm_public_from(fields[FIELD_ESCROW_ROOT], &out->root));
    TRY(bytes_set(&out->creation, fields[FIELD_ESCROW_CREATION]));
    TRY(bytes_set(&out->certified, fields[FIELD_ESCROW_CERTIFIED]));
    return bytes_set(&out->signature, fields[FIELD_ESCROW_SIGNATURE]);
}

CK_RV attestation_request_decode(struct view encoded, struct attestation_request *out)
{
    struct view fields[EVIDENCE_FIELDS] = {0};
    TRY(split("request", encoded, fields, LEAST_EVIDENCE_FIELDS, LENGTH(fields)));
    TRY(bytes_set(&out->chain, fields[FIELD_CHAIN]));
    TRY(tpm_public_from(fields[FIELD_KEY], &out->statement.key));
    TRY(tpm_public_from(fields[FIELD_ATTESTER], &out->statement.attester));
    TRY(bytes_set(&out->statement.certified, fields[FIELD_CERTIFIED]));
    TRY(bytes_set(&out->statement.signature, fields[FIELD_SIGNATURE]));
    if (fields[FIELD_UNUSUAL_ENDORSEMENT].size > 0)
        TRY(tpm_public_from(fields[FIELD_UNUSUAL_ENDORSEMENT], &out->unusual_endorsement));
    if (fields[FIELD_WINDOW].size > sizeof out->window.data)
        return FAIL(CKR_DATA_INVALID, "the request's PIN window is damaged");
    out->window.size = fields[FIELD_WINDOW].size;
    view_copy(out->window.data, fields[FIELD_WINDOW]);
    TRY(decode_escrow(fields, &out->statement.escrow));
    return decode_guard(fields[FIELD_GUARD_INDEX], fields[FIELD_GUARD_OBJECT], &out->guard);
}

CK_RV challenge_encode(const struct challenge *challenge, struct bytes *out)
{
    AUTO(bytes) info = {0};
    TRY(public_key_info(&challenge->endorsement, &info));
    const struct view fields[CHALLENGE_FIELDS] = {
        [FIELD_ENDORSEMENT] = VIEW(info),
        [FIELD_WRAPPED] = VIEW(challenge->credential.wrapped),
        [FIELD_SEED] = VIEW(challenge->credential.seed),
    };
    return join(fields, LENGTH(fields), LENGTH(fields), out);
}

CK_RV challenge_decode(struct view encoded, struct challenge *out)
{
    struct view fields[CHALLENGE_FIELDS];
    TRY(split("challenge", encoded, fields, LENGTH(fields), LENGTH(fields)));
    const CK_RV rv = public_key_from_info(fields[FIELD_ENDORSEMENT], &out->endorsement);
    if (rv != CKR_OK)
        return rv == CKR_HOST_MEMORY ? rv
                                     : FAIL(CKR_DATA_INVALID, "the challenge's key is damaged");
    TRY(bytes_set(&out->credential.wrapped, fields[FIELD_WRAPPED]));
    return bytes_set(&out->credential.seed, fields[FIELD_SEED]);
}
