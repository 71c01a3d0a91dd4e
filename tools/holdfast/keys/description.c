#include "keys/description.h"

#include <stdio.h>

#include "escrow/escrowed_keys.h"
#include "keys/usage.h"
#include "object/escrow_record.h"
#include "object/key.h"
#include "tokens/token_description.h"
#include "tpm/public_area.h"

static const struct {
    CK_OBJECT_CLASS class;
    const char *in_uri;
    const char *in_list;
} CLASSES[] = {
    {CKO_PRIVATE_KEY, "private", "private-key"},
    {CKO_SECRET_KEY, "secret-key", "secret-key"},
    {CKO_PUBLIC_KEY, "public", "public-key"},
    {CKO_CERTIFICATE, "cert", "certificate"},
    {CKO_DATA, "data", "data"},
};

static const char *const RESIDENCES[] = {
    [RESIDENCE_TPM] = "tpm",
    [RESIDENCE_TPM_AND_COPY] = "tpm+copy",
    [RESIDENCE_SEALED] = "host",
    [RESIDENCE_HOST] = "host",
};

const char *residence_name(enum residence residence)
{
    return RESIDENCES[residence];
}

static size_t class_row(const struct object *object)
{
    size_t row = 0;
    while (row + 1 < LENGTH(CLASSES) && CLASSES[row].class != object_number(object, CKA_CLASS))
        row++;
    return row;
}

const char *class_name(const struct object *object)
{
    return CLASSES[class_row(object)].in_list;
}

bool holds_secret(const struct object *object)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    return class == CKO_PRIVATE_KEY || class == CKO_SECRET_KEY;
}

void description_clear(struct description *description)
{
    certificate_facts_clear(&description->certificate);
}

CK_RV objects_to_list(struct token *token, struct object_list *out, size_t *damaged)
{
    for (size_t row = 0; row < LENGTH(CLASSES); row++) {
        AUTO(object_list) objects = {0};
        TRY(objects_of_class(token, CLASSES[row].class, &objects, damaged));
        for (size_t i = 0; i < objects.size; i++) {
            OWNED(object) key = NULL;
            TRY(companion_key(token, objects.items[i], &key));
            if (!key)
                TRY(object_list_add(out, objects.items[i]));
        }
    }
    return CKR_OK;
}

static CK_RV describe_key(const struct token *token, const struct object *key,
                          struct description *out)
{
    struct tpm_traits traits = {0};
    if (key->record.blob.public_area.size > 0)
        TRY(tpm_public_traits(&key->record.blob.public_area, &traits));
    out->is_key = true;
    out->needs_login = token_has_pin(token) && object_flag(key, CKA_PRIVATE);
    out->residence = key_residence(key);
    out->born_in_tpm = traits.born_inside;
    out->born_under_escrow = token_has_escrow(token_record(token)) &&
                             tpm_born_under_escrow(&key->record.blob.public_area);
    out->recoverable = token_has_escrow(token_record(token)) && !is_outside_escrow(key);
    out->usage = key_usage(token, key);
    out->pin_window = key_pin_window(key);
    out->reauthentication = !key_reauthenticates(key) ? REAUTHENTICATION_NONE
                            : out->pin_window > 0     ? REAUTHENTICATION_AFTER_WINDOW
                            : traits.wants_proof      ? REAUTHENTICATION_BY_TPM
                                                      : REAUTHENTICATION_BY_MODULE;
    return CKR_OK;
}

/* Another program may have stored any bytes as a certificate, and they do not spoil a listing. */
static void describe_certificate(const struct object *object, struct description *out)
{
    if (object_number(object, CKA_CLASS) == CKO_CERTIFICATE)
        out->has_certificate =
            certificate_describe(object_bytes(object, CKA_VALUE), &out->certificate) == CKR_OK;
}

CK_RV object_describe(struct token *token, const struct object *object, struct description *out)
{
    const CK_OBJECT_CLASS class = object_number(object, CKA_CLASS);
    out->object = object;
    snprintf(out->type.text, sizeof out->type.text, "%s", class_name(object));
    if (holds_secret(object))
        TRY(describe_key(token, object, out));
    if (class == CKO_SECRET_KEY)
        out->type = key_type_name(object_number(object, CKA_KEY_TYPE),
                                  8 * object_number(object, CKA_VALUE_LEN));

    struct public_key key;
    if (object_public_key(object, &key)) {
        TRY(ssh_fingerprint(&key, &out->fingerprint));
        if (class == CKO_PRIVATE_KEY)
            out->type = key_type_name(key.type, public_key_bits(&key));
    }

    AUTO(object_list) companions = {0};
    TRY(key_companions(token, object, &companions));
    describe_certificate(object, out);
    for (size_t i = 0; i < companions.size; i++)
        describe_certificate(companions.items[i], out);
    return CKR_OK;
}

CK_RV object_uri(const struct token *token, const struct object *object, struct bytes *out)
{
    TRY(token_uri(token, out));
    if (object_bytes(object, CKA_ID).size > 0)
        TRY(uri_append(out, ";id=", object_bytes(object, CKA_ID), false));
    if (object_bytes(object, CKA_LABEL).size > 0)
        TRY(uri_append(out, ";object=", object_bytes(object, CKA_LABEL), true));
    return uri_append(out, ";type=", view_of_string(CLASSES[class_row(object)].in_uri), true);
}
