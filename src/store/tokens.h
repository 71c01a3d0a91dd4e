/* Tokens as the store keeps them, and the list of NV indices that no token owns. */
#pragma once

#include "store/objects.h"
#include "tpm/authorization/binding.h"
#include "tpm/authorization/escrow.h"
#include "tpm/authorization/guard.h"

enum {
    TOKEN_LABEL_SIZE = 32,
    TOKEN_SERIAL_SIZE = 16,
    MAX_TCTI_SIZE = 1024,
};

/* The TPM's counts as they were last seen, so that reporting them takes no TPM command. */
struct pin_tries {
    uint32_t failures;
    uint32_t limit; /* 0 while unknown */
};

/* These numbers are part of the store's format. */
enum so_pin_kind {
    SO_PIN_UNKNOWN = 0, /* the token was made in format 1 */
    SO_PIN_CHOSEN = 1,
    SO_PIN_RECOVERY_CODE = 2,
};

/* An envelope around no more than one secret. Size 0 means none. */
struct short_envelope {
    size_t size;
    uint8_t data[64];
};

/* What opens a token: its two PINs' guards and sealed secrets, and the boot state it is bound to.
 */
struct token_authorization {
    enum so_pin_kind so_pin_kind;
    struct secret so_salt;     /* not secret: the type is for its size */
    struct tpm_blob so_sealed; /* S, which the SO PIN opens */
    struct secret user_salt;
    uint32_t least_user_size; /* a shorter PIN cannot be right, and costs no try */
    struct tpm_guard guard;
    struct tpm_blob root_sealed;          /* R, which the guard opens; none under GUARD_UNSET */
    struct tpm_blob open_sealed;          /* the key for objects that need no login */
    struct tpm_binding binding;           /* of those two */
    struct short_envelope terms_envelope; /* see object/terms_envelope.h; none in format 1 */
    struct pin_tries so_tries;
    struct pin_tries user_tries;
};

/* Plain data, with nothing to free. Only `authorization` changes in a token's life. */
struct token_record {
    int64_t id;   /* never reused, not even by a re-initialisation */
    int64_t slot; /* from 1, and kept by a re-initialisation */
    char label[TOKEN_LABEL_SIZE + 1];
    char serial[TOKEN_SERIAL_SIZE + 1];
    char tcti[MAX_TCTI_SIZE];
    struct tpm_chip chip;
    struct tpm_parent parent;
    struct tpm_escrow escrow;
    struct short_envelope escrow_mac;
    struct token_authorization authorization;
};

/* Replaces `out` with the slot of every token, damaged ones included. */
MUST_USE CK_RV store_slots(struct store *store, struct ids *out);

/* CKR_SLOT_ID_INVALID, with no cause noted, if the slot has no token. */
MUST_USE CK_RV store_token_load(struct store *store, int64_t slot, struct token_record *out);

/*
 * Inserts a token with its first objects, and sets the ids. A slot of 0 becomes the one after the
 * highest. `replaced` is the id of a token to delete in the same transaction, or 0.
 * CKR_ROW_CHANGED if that token is gone, or the slot is taken.
 */
MUST_USE CK_RV store_token_insert(struct store *store, struct token_record *token, int64_t replaced,
                                  struct object_record *const *objects, size_t length);

/* These three answer CKR_DEVICE_REMOVED if the token is gone. Deleting takes its objects too. */
MUST_USE CK_RV store_token_save_authorization(struct store *store, const struct token_record *token,
                                              const struct token_authorization *authorization);
MUST_USE CK_RV store_token_save_tries(struct store *store, const struct token_record *token,
                                      CK_USER_TYPE user, struct pin_tries tries);
MUST_USE CK_RV store_token_delete(struct store *store, int64_t token);

/*
 * An unowned index is one that may be in the TPM while no token has it as its guard. It is noted
 * before it is defined, so that a crash cannot orphan it. The transaction that gives a token a
 * GUARD_INDEX takes that index off the list, and the one that deletes the token puts it back.
 */
struct unowned_index {
    int64_t id;
    uint32_t index;
    struct tpm_public admin;
    char tcti[MAX_TCTI_SIZE];
};

MUST_USE CK_RV store_unowned_index_add(struct store *store, struct unowned_index *unowned);

/* The first undamaged one with an id above `after`. Its id is 0 if there is none. */
MUST_USE CK_RV store_unowned_index_next(struct store *store, int64_t after,
                                        struct unowned_index *out);
MUST_USE CK_RV store_unowned_index_remove(struct store *store, int64_t id);

/* Whether a token, even a damaged one, names this NV index as its guard. */
MUST_USE CK_RV store_owns_index(struct store *store, uint32_t index, bool *out);
