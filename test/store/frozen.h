/* What freeze.c puts in a frozen store, and frozen_test.c expects of it. */
#pragma once

#include "user.h"

#define MESSAGE view_of_string("what do ya want for nothing?")
#define ODD_LABEL "it's \"\xc3\xa9\"\n\xff"

/* FIPS 197, appendix C.1. */
#define AES_KEY "000102030405060708090a0b0c0d0e0f"
#define AES_PLAIN "00112233445566778899aabbccddeeff"
#define AES_CIPHER "69c4e0d86a7b0430d8cdb78070b4c55a"

/* RFC 4231, test case 2, whose data is MESSAGE. */
#define HMAC_KEY view_of_string("Jefe")
#define HMAC_TAG "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"

/* The token "fallback" is made on this chip, and so also has its AES keys sealed. */
#define LESSER_CHIP "minimal"

/* From format 2 on. This is the SO PIN of the token "code", and the length of each PIN window. */
#define RECOVERY_CODE "0123-4567-89ab-cdef-0123-4567-89ab-cdef"
#define PIN_WINDOW 900

/* The state that "bound" and "bound no pin" are bound to, and that pcr-signature.json approves. */
static inline void boot_as_frozen(void)
{
    simulator_extend(7);
    simulator_extend(11);
}

static inline struct chunk encrypt_block(CK_OBJECT_HANDLE key)
{
    struct chunk block = chunk_from_hex(AES_PLAIN);
    CK_ULONG size = block.size;
    assert_ok(C_EncryptInit(fixture.session, MECHANISM(CKM_AES_ECB), key));
    assert_ok(C_Encrypt(fixture.session, block.data, size, block.data, &size));
    return block;
}

static inline struct chunk hmac_message(CK_OBJECT_HANDLE key)
{
    return sign_with(fixture.session, MECHANISM(CKM_SHA256_HMAC), key, MESSAGE);
}
