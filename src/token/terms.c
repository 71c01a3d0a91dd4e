/*
 * The terms on which a token opens: checking them before the root secret is sealed anew, and
 * binding it to the boot state. A new binding takes effect at one point, when the store is written.
 */
#include "crypto/random.h"
#include "object/escrow_record.h"
#include "object/keyring.h"
#include "object/persist.h"
#include "object/terms_envelope.h"
#include "token/pins.h"
#include "token/state.h"

/*
 * What the admin object seals. In format 1 that is zeros, so an envelope cannot be quietly removed.
 */
static const struct secret HAS_TERMS_ENVELOPE = {{1}};

CK_RV admin_auth(const struct secret *root, struct tpm_auth *out)
{
    AUTO(secret) secret = {0};
    TRY(secret_derive(root, "admin secret", &secret));
    out->size = sizeof secret.data;
    view_copy(out->data, ARRAY_VIEW(secret.data));
    return CKR_OK;
}

CK_RV authorization_make_admin(struct tpm *tpm, struct token_authorization *authorization,
                               const struct secret *root)
{
    AUTO(tpm_auth) auth = {0};
    TRY(admin_auth(root, &auth));
    return secret_seal(tpm, &auth, &HAS_TERMS_ENVELOPE, &authorization->guard.admin);
}

/* Only the real guard opens the real root secret. The copy of it gets a PIN that is known here. */
static CK_RV check_root_opens(struct tpm *tpm, const struct token_authorization *authorization,
                              const struct tpm_auth *admin, const struct secret *root)
{
    struct token_authorization copy = *authorization;
    AUTO(tpm_auth) pin = {.size = SECRET_SIZE};
    AUTO(secret) opened = {0};
    TRY(random_fill(pin.data, pin.size));
    if (copy.guard.kind == GUARD_OBJECT)
        TRY(tpm_guard_change_pin(tpm, &copy.guard, admin, &pin));
    TRY(tpm_secret_unseal(tpm, root_terms(&copy), &pin, &copy.root_sealed, &opened));
    return view_equal(ARRAY_VIEW(opened.data), ARRAY_VIEW(root->data)) ? CKR_OK : terms_edited();
}

/* A token that has never had a user PIN has no sealed root secret, and no private object. */
static CK_RV check_never_had_pin(struct token *token,
                                 const struct token_authorization *authorization)
{
    const struct token_access access = token_access(token);
    AUTO(ids) ids = {0};
    if (authorization->root_sealed.public_area.size > 0)
        return terms_edited();
    TRY(store_object_candidates(access.store, access.token->id, &(struct attributes){0}, &ids));
    for (size_t i = 0; i < ids.size; i++) {
        OWNED(object) object = NULL;
        TRY(object_load(&access, ids.items[i], &object, NULL));
        if (object_flag(object, CKA_PRIVATE))
            return terms_edited();
    }
    return CKR_OK;
}

/*
 * A token of format 1 has no envelope, so the TPM is asked. Only the admin object can write the PIN
 * index, so an index is genuine if that object is, and if the root secret is sealed to it.
 */
static CK_RV check_format_1(struct token *token, const struct token_authorization *authorization,
                            const struct secret *root)
{
    AUTO(tpm_key) admin = {.blob = &authorization->guard.admin};
    AUTO(secret) mark = {0};
    if (tpm_is_bound(&authorization->binding) || token_has_escrow(&token->record) ||
        authorization->guard.limit > MAX_PIN_TRIES)
        return terms_edited();
    TRY(admin_auth(root, &admin.auth));
    TRY(secret_unseal(token->tpm, &admin, &mark));
    if (mark.data[0] != 0)
        return terms_edited();
    if (authorization->guard.kind == GUARD_UNSET)
        return check_never_had_pin(token, authorization);
    if (authorization->guard.kind == GUARD_INDEX)
        return tpm_secret_check(token->tpm, root_terms(authorization), &authorization->root_sealed);
    return check_root_opens(token->tpm, authorization, &admin.auth, root);
}

CK_RV token_check_terms(struct token *token, const struct token_authorization *authorization,
                        const struct secret *root, struct secret *open_key)
{
    AUTO(secret) unwanted = {0};
    if (authorization->terms_envelope.size > 0)
        return terms_envelope_open(&token->record, authorization, root,
                                   open_key ? open_key : &unwanted);
    TRY(check_format_1(token, authorization, root));
    if (!open_key)
        return CKR_OK;
    return tpm_secret_unseal(token->tpm, open_terms(authorization), NULL,
                             &authorization->open_sealed, open_key);
}

/* A chip that cannot follow the policy shows it here, before anything depends on that. */
static CK_RV try_opening(struct tpm *tpm, const struct token_authorization *authorization)
{
    AUTO(secret) opened = {0};
    const CK_RV rv = tpm_secret_unseal(tpm, open_terms(authorization), NULL,
                                       &authorization->open_sealed, &opened);
    if (rv != CKR_WRONG_BOOT_STATE)
        return rv;
    failure_forget();
    return CKR_OK;
}

CK_RV authorization_seal_root(struct tpm *tpm, const struct token_record *record,
                              struct token_authorization *authorization, const struct secret *root,
                              const struct secret *open_key)
{
    if (authorization->guard.kind != GUARD_UNSET)
        TRY(tpm_secret_seal(tpm, root_terms(authorization), root, &authorization->root_sealed));
    return terms_envelope_seal(record, authorization, root, open_key);
}

CK_RV authorization_bind(struct tpm *tpm, const struct token_record *record,
                         struct token_authorization *authorization, const struct secret *root,
                         const struct secret *open_key)
{
    TRY(tpm_secret_seal(tpm, open_terms(authorization), open_key, &authorization->open_sealed));
    TRY(authorization_seal_root(tpm, record, authorization, root, open_key));
    return tpm_is_bound(&authorization->binding) ? try_opening(tpm, authorization) : CKR_OK;
}

CK_RV token_bind(struct token *token, const struct tpm_binding *binding)
{
    AUTO(store_lock) lock = {0};
    AUTO(secret) root = {0};
    AUTO(secret) open_key = {0};
    struct token_authorization authorization;
    TRY(login_so_root(token->login, &root));
    TRY(token_lock_store(token, &lock, &authorization));
    TRY(store_check_writable(token->store));
    /* The caller has made the new binding from the one in the record. */
    if (!tpm_binding_equal(&authorization.binding, &token->record.authorization.binding))
        return FAIL(CKR_FUNCTION_FAILED, "the token's binding has just changed; start again");
    TRY(token_check_terms(token, &authorization, &root, &open_key));
    authorization.binding = *binding;
    TRY(authorization_bind(token->tpm, &token->record, &authorization, &root, &open_key));
    return store_token_save_authorization(token->store, &token->record, &authorization);
}
