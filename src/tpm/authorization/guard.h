/*
 * The guard: what stands for the user's PIN in the TPM. docs/reference/security.md has the model.
 *
 * A function that takes `pin` (an auth value made from a PIN) to prove it sends it at most once.
 * It answers CKR_PIN_INCORRECT or CKR_PIN_LOCKED only when the TPM said so about this guard.
 */
#pragma once

#include "tpm/key.h"

/* These numbers are part of the store's format. */
enum guard_kind {
    GUARD_UNSET = 0,  /* the SO has not set a user PIN yet */
    GUARD_NONE = 1,   /* the token has no user PIN */
    GUARD_INDEX = 2,  /* an NV index, which counts this token's wrong PINs */
    GUARD_OBJECT = 3, /* the fallback: an object under the TPM-wide lockout */
};

struct tpm_guard {
    enum guard_kind kind;
    uint32_t index;        /* GUARD_INDEX */
    uint32_t limit;        /* GUARD_INDEX: wrong PINs in a row that lock it */
    struct tpm_blob blob;  /* GUARD_OBJECT */
    struct tpm_blob admin; /* the object whose auth value may change, reset or rebuild the guard */
};

/* The Name that policies refer to. It outlives a change, a reset and a rebuild. */
MUST_USE CK_RV tpm_guard_name(const struct tpm_guard *guard, struct tpm_name *out);

/* Picks an NV index that is free now. */
MUST_USE CK_RV tpm_guard_choose_index(struct tpm *tpm, uint32_t *index);

/*
 * Makes the guard that `kind`, `index`, `limit` and `admin` describe. CKR_FUNCTION_NOT_SUPPORTED
 * means that this TPM will not give a working index, and that the fallback should be tried.
 */
MUST_USE CK_RV tpm_guard_create(struct tpm *tpm, struct tpm_guard *guard,
                                const struct tpm_auth *admin, const struct tpm_auth *pin);

/* Sets the PIN, forgives wrong ones, and rebuilds a lost index. A GUARD_OBJECT gets a new blob. */
MUST_USE CK_RV tpm_guard_set_pin(struct tpm *tpm, struct tpm_guard *guard,
                                 const struct tpm_auth *admin, const struct tpm_auth *pin);

/*
 * Only sets the PIN, for when the old one has just passed. It signs no write to the index, which a
 * probe on the bus could hold back, and later use to arm a twin.
 */
MUST_USE CK_RV tpm_guard_change_pin(struct tpm *tpm, struct tpm_guard *guard,
                                    const struct tpm_auth *admin, const struct tpm_auth *pin);

/* Frees the index if it is the one made for this admin object, and succeeds if it is not there. */
MUST_USE CK_RV tpm_guard_free_index(struct tpm *tpm, uint32_t index,
                                    const struct tpm_public *admin);

/* Wrong PINs so far and the limit: the guard's own, or the TPM-wide ones for the fallback. */
MUST_USE CK_RV tpm_guard_tries(struct tpm *tpm, const struct tpm_guard *guard, uint32_t *failures,
                               uint32_t *limit);

/*
 * The time for which one PIN serves one key. It holds nothing from which the PIN could be proved.
 */
struct pin_window {
    struct digest reference; /* from tpm_window_reference() */
    uint32_t seconds;

    /* The TPM's ticket, once it has given one. */
    struct digest timeout;
    struct digest ticket;
    uint32_t hierarchy;
};

/*
 * Proves the PIN for one use of one re-authenticating key, and opens that key's `window` unless it
 * is NULL. The proof is a policy session in the TPM, and holds nothing derived from the PIN. Only
 * one that is made while another waits keeps `pin`, until its use. Free it before closing `tpm`.
 *
 * If a window ends before its proof is used, that use answers CKR_NO_PIN_WINDOW.
 */
MUST_USE CK_RV tpm_guard_prove(struct tpm *tpm, const struct tpm_guard *guard,
                               const struct tpm_auth *pin, struct pin_window *window,
                               struct pin_proof **out);

/* The same by a window's ticket. If the TPM refuses that, this or the use is CKR_NO_PIN_WINDOW. */
MUST_USE CK_RV tpm_guard_prove_by_ticket(struct tpm *tpm, const struct tpm_guard *guard,
                                         const struct pin_window *window, struct pin_proof **out);

/* Wipes the PINs that waiting proofs keep, which then fail. It does not wait for the TPM. */
void tpm_forget_pins(struct tpm *tpm);
