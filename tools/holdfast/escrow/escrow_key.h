/* The outside key whose holder can recover a token's keys. */
#pragma once

#include "cli/verb.h"
#include "crypto/ssh_key.h"
#include "store/tokens.h"

#define ESCROW_OPTION \
    OPTION("escrow", "FILE", "let the holder of this public key's private half recover the keys")

/* Reads the key that --escrow names, and refuses one that is unfit or that `chip` cannot load. */
MUST_USE CK_RV escrow_key_read(const char *path, const struct tpm_chip *chip,
                               struct public_key *out);

/* CKR_KEY_SIZE_RANGE, naming what would do, if `chip` cannot load `key`. */
MUST_USE CK_RV escrow_key_check_chip(const struct public_key *key, const struct tpm_chip *chip);

/* Refuses the public half of a key in the store whose private half has never been in a file. */
MUST_USE CK_RV escrow_key_check_apart(struct store *store, const struct public_key *key);

/* Empty for a token with no escrow. CKR_STORE_DAMAGED if the record's parts disagree. */
MUST_USE CK_RV escrow_fingerprint(const struct token_record *token, struct fingerprint *out);

/* Fails unless the token's escrow key is the one in `path`, or it has none and `path` is NULL. */
MUST_USE CK_RV escrow_key_check_same(const char *path, const struct token_record *token);

/* Says who can recover the token's keys, if anyone can. */
MUST_USE CK_RV escrow_say(const struct token_record *token);
