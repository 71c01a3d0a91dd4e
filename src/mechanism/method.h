/*
 * How a family of mechanisms does its work. operation.c keeps Cryptoki's conventions, so a method
 * sees neither length queries nor the application's output buffer. Private to this folder.
 */
#pragma once

#include "mechanism/operation.h"
#include "mechanism/table.h"

struct operation {
    const struct mechanism *mechanism;
    const struct method *method;
    enum purpose purpose;
    struct object *key;
    bool in_parts;

    /* For the method's use, and freed with the operation. */
    void *state;
    struct hasher *hasher;
    struct aes_key *host_key;
    struct bytes gathered;

    /* A last step's result that did not fit, and the input that gave it. */
    bool has_result;
    struct bytes result;
    struct bytes result_input;
};

/* One call's input. */
struct step {
    const struct token_access *access;
    struct view in;
    bool last;
};

/* How long a step's output is. */
struct extent {
    size_t size;
    bool at_most; /* only the work tells; such a step is a last one and changes no state */
};

struct method {
    size_t state_size; /* zeroed at first, and wiped at the end */

    /* Reads the parameters. Does not open the key. */
    CK_RV (*begin)(struct operation *operation, const CK_MECHANISM *mechanism);

    /* Changes nothing. `out` starts as no bytes. */
    CK_RV (*measure)(const struct operation *operation, struct step step, struct extent *out);

    /* `out` starts empty. */
    CK_RV (*run)(struct operation *operation, struct step step, struct bytes *out);

    /* These two may be NULL: the first if it never verifies, the second if `state` owns nothing. */
    CK_RV (*verify)(struct operation *operation, struct step step, struct view signature);
    void (*clear)(void *state);
};

extern const struct method digest_method;
extern const struct method rsa_signature_method;
extern const struct method rsa_cipher_method;
extern const struct method ecdsa_method;
extern const struct method aes_block_method;
extern const struct method aes_ctr_method;
extern const struct method aes_gcm_method;
extern const struct method aes_wrap_method;
extern const struct method cmac_method;
extern const struct method hmac_method;

/* operation_begin() for a mechanism that is already authorised, perhaps for another use. */
MUST_USE CK_RV operation_start(const struct mechanism *mechanism, enum purpose purpose,
                               const CK_MECHANISM *parameters, struct object *key,
                               struct operation **out);

enum direction operation_direction(const struct operation *operation);

/* CKR_DATA_LEN_RANGE, or what stands for it when decrypting. */
CK_RV operation_bad_length(const struct operation *operation);

/* Adds to `gathered`, which may grow to `limit` bytes. */
MUST_USE CK_RV operation_gather(struct operation *operation, struct view in, size_t limit);

/* A last step's whole input: its own in one part, or what was gathered from many. */
struct view operation_input(const struct operation *operation, struct step step);

/* Adds to `hasher`, which is made on first use with the mechanism's hash; then may finish it. */
MUST_USE CK_RV operation_hash(struct operation *operation, struct step step, struct digest *out);

/* Says whether there is room for `size` bytes of output; if not, the call is to return `*rv`. */
bool output_has_room(struct output out, size_t size, CK_RV *rv);
MUST_USE CK_RV output_deliver(struct output out, struct view content);
