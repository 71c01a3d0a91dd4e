/* Every function of src/tpm that talks to the TPM, answered by replay.h. */

#include "replay.h"
#include "store/bench.h"
#include "tpm/attestation/attestation.h"
#include "tpm/authorization/escrow.h"
#include "tpm/authorization/sealed_secret.h"
#include "tpm/interchange/external_object.h"

static const struct tpm_auth auth = {32, "thirty-two bytes of authorisation"};
static const struct tpm_protection protection = {.auth = &auth};
static const struct tpm_recipe p256 = {.type = TPM_TYPE_EC, .curve = CURVE_P256};
static const uint8_t data[2500] = {0, 1};
static const struct secret secret = {{1}};

/* Made on the simulator, before anything is recorded. */
static struct tpm_parent parent;
static struct tpm_chip chip;
static struct tpm_guard index_guard, object_guard;
static struct tpm_blob ec, rsa, aes, hmac, guarded, root;
static struct public_key endorsement;
static struct tpm_credential credential;

static struct tpm_key key_of(const struct tpm_blob *blob)
{
    return (struct tpm_key){.blob = blob, .auth = auth};
}

static CK_RV provision(struct tpm *tpm)
{
    struct tpm_parent found;
    struct tpm_chip probed;
    struct tpm_lockout lockout;
    TRY(tpm_provision(tpm, &found, &probed));
    TRY(tpm_check_parent(tpm));
    return tpm_read_lockout(tpm, &lockout);
}

static CK_RV generate(struct tpm *tpm)
{
    struct tpm_blob blob;
    struct public_key key;
    TRY(tpm_generate(tpm, &p256, protection, &blob));
    TRY(tpm_public_key(&blob.public_area, &key));
    return tpm_import_secret(tpm, TPM_TYPE_AES, view_of(data, 16), &auth, &blob);
}

static CK_RV use_ec(struct tpm *tpm)
{
    AUTO(bytes) out = {0};
    const struct tpm_key key = key_of(&ec);
    struct public_key peer;
    TRY(tpm_ecdsa(tpm, &key, view_of(data, 32), &out));
    assert_int_equal(out.size, 64);
    assert_ok(tpm_public_key(&guarded.public_area, &peer));
    TRY(tpm_ecdh(tpm, &key, &peer, &out));
    assert_int_equal(out.size, 32);
    return CKR_OK;
}

static CK_RV use_rsa(struct tpm *tpm)
{
    AUTO(bytes) out = {0};
    const struct tpm_key key = key_of(&rsa);
    TRY(tpm_rsa_or_scheme(tpm, &key, view_of(data, 128),
                          &(struct tpm_rsa_scheme){.padding = TPM_RSAES}, &(bool){0}, &out));
    assert_int_equal(out.size, 128);
    TRY(tpm_rsa_sign(tpm, &key, false, HASH_SHA256, view_of(data, 32), &out));
    assert_int_equal(out.size, 128);
    return CKR_OK;
}

static CK_RV use_aes(struct tpm *tpm)
{
    const struct tpm_key key = key_of(&aes);
    uint8_t iv[16] = {0};
    uint8_t out[1040];
    return tpm_aes(tpm, &key, ENCRYPT, iv, view_of(data, sizeof out), out);
}

static CK_RV use_hmac(struct tpm *tpm)
{
    AUTO(bytes) state = {0};
    const struct tpm_key key = key_of(&hmac);
    struct digest out;
    TRY(tpm_hmac_finish(tpm, &key, HASH_SHA256, NO_BYTES, view_of(data, 5), &out));
    assert_int_equal(out.size, 32);
    TRY(tpm_hmac_update(tpm, &key, HASH_SHA256, &state, ARRAY_VIEW(data)));
    TRY(tpm_hmac_finish(tpm, &key, HASH_SHA256, VIEW(state), NO_BYTES, &out));
    assert_int_equal(out.size, 32);
    return CKR_OK;
}

static CK_RV log_in(struct tpm *tpm)
{
    struct secret opened;
    uint32_t failures;
    uint32_t limit;
    TRY(tpm_secret_unseal(tpm, (struct seal_terms){.guard = &index_guard}, &auth, &root, &opened));
    TRY(tpm_guard_tries(tpm, &index_guard, &failures, &limit));
    return tpm_guard_tries(tpm, &object_guard, &failures, &limit);
}

static CK_RV authenticate_again(struct tpm *tpm)
{
    AUTO(bytes) out = {0};
    OWNED(pin_proof) with_session = NULL;
    OWNED(pin_proof) with_pin = NULL;
    struct tpm_key key = key_of(&guarded);
    TRY(tpm_guard_prove(tpm, &index_guard, &auth, NULL, &with_session));
    TRY(tpm_guard_prove(tpm, &object_guard, &auth, NULL, &with_pin));
    key.proof = with_session;
    return tpm_ecdsa(tpm, &key, view_of(data, 32), &out);
}

static CK_RV use_a_window(struct tpm *tpm)
{
    OWNED(pin_proof) by_pin = NULL;
    OWNED(pin_proof) by_ticket = NULL;
    struct pin_window window = {.seconds = 3600};
    TRY(tpm_window_reference(&auth, &window.reference));
    TRY(tpm_guard_prove(tpm, &index_guard, &auth, &window, &by_pin));
    pin_proof_free(TAKE(by_pin));
    return tpm_guard_prove_by_ticket(tpm, &index_guard, &window, &by_ticket);
}

static CK_RV make_an_escrow(struct tpm *tpm)
{
    struct tpm_escrow escrow = {0};
    return tpm_escrow_create(tpm, &endorsement, &escrow);
}

static CK_RV bind_a_secret(struct tpm *tpm)
{
    struct tpm_binding binding;
    struct tpm_blob sealed;
    struct secret opened;
    const struct seal_terms terms = {.binding = &binding};
    TRY(tpm_binding_create(tpm, 0x3ff, NULL, &binding));
    TRY(tpm_secret_seal(tpm, terms, &secret, &sealed));
    return tpm_secret_unseal(tpm, terms, NULL, &sealed, &opened);
}

static CK_RV manage_an_index(struct tpm *tpm)
{
    struct tpm_guard guard = index_guard;
    uint32_t unused;
    guard.index++;
    TRY(tpm_guard_create(tpm, &guard, &auth, &auth));
    TRY(tpm_guard_set_pin(tpm, &guard, &auth, &auth));
    TRY(tpm_guard_change_pin(tpm, &guard, &auth, &auth));
    TRY(tpm_guard_free_index(tpm, guard.index, &guard.admin.public_area));
    return tpm_guard_choose_index(tpm, &unused);
}

static CK_RV adopt(struct tpm *tpm)
{
    struct tpm_guard guard = object_guard;
    struct tpm_parent found;
    struct tpm_blob blob;
    const struct tpm_key key = key_of(&ec);
    TRY(tpm_parent_at(tpm, parent.handle, &found));
    TRY(tpm_parent_from_template(tpm, (struct tpm_template){0}, &found));
    TRY(tpm_change_auth(tpm, &key, &auth, &blob));
    return tpm_guard_set_pin(tpm, &guard, &auth, &auth);
}

static CK_RV attest(struct tpm *tpm)
{
    AUTO(bytes) chain = {0};
    AUTO(tpm_statement) statement = {0};
    const struct tpm_key key = key_of(&ec);
    struct secret opened;
    TRY(tpm_endorsement_chain(tpm, &chain));
    TRY(tpm_certify(tpm, &key, &statement));
    if (credential.seed.size == 0)
        TRY(tpm_make_credential(&endorsement, &(struct tpm_public){0}, &statement.attester, &secret,
                                &credential));
    return tpm_open_credential(tpm, &endorsement, &credential, &opened);
}

static CK_RV (*const scenes[])(struct tpm *tpm) = {
    provision,      generate,           use_ec,          use_rsa, use_aes, use_hmac,
    log_in,         authenticate_again, manage_an_index, adopt,   attest,  use_a_window,
    make_an_escrow, bind_a_secret,
};
static struct recording recordings[LENGTH(scenes)];

static CK_RV play(size_t scene)
{
    OWNED(tpm) tpm = NULL;
    assert_ok(tpm_open("replay", &parent, &chip, &tpm));
    return scenes[scene](tpm);
}

static void make_endorsement(void)
{
    static const char script[] =
        "cd \"$0\" && tpm2_createek -G ecc -c ek.ctx -u ek.public && tpm2_flushcontext -t && "
        "tpm2_nvdefine -Q 0x1c0000a -C p -s 1500 "
        "-a 'ppwrite|ownerread|authread|no_da|platformcreate' && "
        "openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout key -subj /CN=ek "
        "-outform DER 2>/dev/null | tpm2_nvwrite 0x1c0000a -C p -i -";
    AUTO(bytes) file = {0};
    struct tpm_public area;
    assert_int_equal(child_run(COMMAND("sh", "-c", script, scratch_path(""))), 0);
    read_file(scratch_path("ek.public"), &file);
    assert_ok(tpm_public_from(VIEW(file), &area));
    assert_ok(tpm_public_key(&area, &endorsement));
}

static void make_keys(void)
{
    OWNED(tpm) tpm = NULL;
    struct tpm_name name;
    assert_ok(tpm_open("replay", NULL, NULL, &tpm));
    replay_record(&recordings[0]);
    assert_ok(tpm_provision(tpm, &parent, &chip));
    /* The first scene is played from here, where the TPM had no storage key yet. */
    assert_ok(tpm_check_parent(tpm));
    replay_record(NULL);
    assert_ok(tpm_generate(tpm, &p256, protection, &ec));
    assert_ok(tpm_generate(tpm, &(struct tpm_recipe){TPM_TYPE_RSA, 1024, .exponent = 65537},
                           protection, &rsa));
    assert_ok(tpm_import_secret(tpm, TPM_TYPE_AES, view_of(data, 16), &auth, &aes));
    assert_ok(tpm_import_secret(tpm, TPM_TYPE_HMAC, view_of(data, 16), &auth, &hmac));

    index_guard = (struct tpm_guard){.kind = GUARD_INDEX, .limit = 10};
    assert_ok(tpm_import_secret(tpm, TPM_TYPE_SEALED, view_of(data, 1), &auth, &index_guard.admin));
    object_guard = (struct tpm_guard){.kind = GUARD_OBJECT, .admin = index_guard.admin};
    assert_ok(tpm_guard_choose_index(tpm, &index_guard.index));
    assert_ok(tpm_guard_create(tpm, &index_guard, &auth, &auth));
    assert_ok(tpm_guard_create(tpm, &object_guard, &auth, &auth));
    assert_ok(tpm_secret_seal(tpm, (struct seal_terms){.guard = &index_guard}, &secret, &root));
    assert_ok(tpm_guard_name(&index_guard, &name));
    assert_ok(
        tpm_generate(tpm, &p256, (struct tpm_protection){.auth = &auth, .guard = &name}, &guarded));
}

int LLVMFuzzerInitialize(UNUSED int *argc, UNUSED char ***argv)
{
    struct input no_edits = {0};
    simulator_start();
    make_endorsement();
    make_keys();
    for (size_t scene = 0; scene < LENGTH(scenes); scene++) {
        replay_record(&recordings[scene]);
        assert_ok(play(scene));
        replay_play(&recordings[scene], &no_edits);
        assert_ok(play(scene));
    }
    simulator_stop();
    return 0;
}

int LLVMFuzzerTestOneInput(const uint8_t *input_data, size_t size)
{
    AUTO(input) input = {.rest = view_of(input_data, size)};
    const size_t scene = draw(&input, LENGTH(scenes));
    replay_play(&recordings[scene], &input);
    assert_int_not_equal(play(scene), CKR_HOST_MEMORY);
    return 0;
}
