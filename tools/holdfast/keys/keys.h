/*
 * Finding and adding keys. To the user a key is one thing with one label; in the token it is a
 * private or secret key and its companions, the public key and certificates that go with it.
 */
#pragma once

#include "tokens/tokens.h"

enum {
    MAX_LABEL_SIZE = 255
};

#define FIRST_ESCROW_OPTION \
    OPTION("escrow", "FILE", "give the first token this escrow key; see 'holdfast init'")

/* Starts as {0}. */
struct found {
    struct token *token;
    struct object *object;
    bool has_twin; /* a later key has the same label and id */
};

void found_clear(struct found *found);

/*
 * Finds what has this label, in the token that --token names or in any, narrowed by --id. It needs
 * no login. A companion stands for its key; one with no key, or a data object, for itself.
 */
MUST_USE CK_RV key_find(const struct invocation *invocation, const char *label, struct found *out);

/* The same, but it must be a private key. */
MUST_USE CK_RV private_key_find(const struct invocation *invocation, const char *label,
                                struct found *out);

/* Appends the objects whose stored attribute has this value. Damaged ones are passed over. */
MUST_USE CK_RV objects_with(struct token *token, CK_ATTRIBUTE_TYPE type, struct view content,
                            struct object_list *out);

/* Appends the objects of a class, and adds to `*damaged`, if given, those that cannot be read. */
MUST_USE CK_RV objects_of_class(struct token *token, CK_OBJECT_CLASS class, struct object_list *out,
                                size_t *damaged);

/* The public key in a private key, public key or certificate; false if there is none we know. */
bool object_public_key(const struct object *object, struct public_key *out);

/* Appends the public keys and certificates that go with a private key, and with no other. */
MUST_USE CK_RV key_companions(struct token *token, const struct object *key,
                              struct object_list *out);

/* The private key that a public key or certificate goes with, or NULL. The caller releases it. */
MUST_USE CK_RV companion_key(struct token *token, const struct object *companion,
                             struct object **out);

/* Fails if one has CKA_DESTROYABLE false. */
MUST_USE CK_RV objects_check_destroyable(const struct object_list *objects);

/* Deletes all or none. */
MUST_USE CK_RV objects_delete(struct token *token, const struct object_list *objects);

/* Fails if something has this label, other than a companion-to-be of `key`, which may be NULL. */
MUST_USE CK_RV label_check_unused(struct token *token, const char *label,
                                  const struct public_key *key);

/* Puts CKA_CLASS, CKA_TOKEN and CKA_LABEL. */
MUST_USE CK_RV template_begin(CK_OBJECT_CLASS class, const char *label, struct attributes *out);

/* CKR_KEY_SIZE_RANGE, naming what the chip does have, if it lacks this size or curve. */
MUST_USE CK_RV chip_check_key(const struct tpm_chip *chip, CK_KEY_TYPE type, size_t bits);

/*
 * As token_choose(), for a new key of this type and size, which the chip must have. In an empty
 * store it makes the first token, logs in to that, and leaves its PIN in `pin`.
 */
MUST_USE CK_RV token_for_key(const struct invocation *invocation, CK_KEY_TYPE type, size_t bits,
                             struct receipt *receipt, struct bytes *pin, struct token **out);

/*
 * Refuses what it can before asking for the PIN, as a label that is taken. Then it logs in, unless
 * that is done, and leaves the PIN in `pin`, which should be locked.
 */
MUST_USE CK_RV key_prepare(const struct invocation *invocation, struct token *token,
                           const char *label, const struct public_key *key, struct bytes *pin);

/* Prints the authorized_keys line of an object that has a public key. */
MUST_USE CK_RV key_print_line(const struct object *key);

/* Prints that line or, with --json, the rest of the receipt. `key` may be NULL. */
MUST_USE CK_RV key_print_result(struct receipt *receipt, struct token *token,
                                const struct object *key, bool created);

/* Stores new objects at once, a key first, unless another program has just taken the label. */
MUST_USE CK_RV key_store(struct token *token, const char *label, const struct object_list *objects);

struct type_name {
    char text[32];
};

/* Such as "ecdsa-p256" or "rsa-2048", as `keygen --type` takes them. */
struct type_name key_type_name(CK_KEY_TYPE type, size_t bits);

struct type_names {
    char text[128];
};

/* The types that the chip has, with commas between them. */
struct type_names chip_key_types(const struct tpm_chip *chip);
