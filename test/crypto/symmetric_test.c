/* Digests, HMAC, AES, envelopes and random numbers, against published vectors and OpenSSL's EVP. */
#include <openssl/evp.h>

#include "crypto/aes.h"
#include "crypto/envelope.h"
#include "crypto/hash.h"
#include "crypto/random.h"
#include "support/assertions.h"

static const char *const HASH_NAMES[] = {[HASH_SHA1] = "SHA1",
                                         [HASH_SHA224] = "SHA224",
                                         [HASH_SHA256] = "SHA256",
                                         [HASH_SHA384] = "SHA384",
                                         [HASH_SHA512] = "SHA512"};

static void assert_hex(struct view actual, const char *digits)
{
    const struct chunk expected = chunk_from_hex(digits);
    assert_view_equal(actual, VIEW(expected));
}

static struct chunk counting(size_t size)
{
    struct chunk chunk = {.size = size};
    for (size_t i = 0; i < size; i++)
        chunk.data[i] = (uint8_t)(7 * i + 1);
    return chunk;
}

static void sha256_gives_the_fips_180_digest(UNUSED void **state)
{
    struct digest digest;
    assert_ok(hash_parts(HASH_SHA256, PARTS(view_of_string("a"), NO_BYTES, view_of_string("bc")),
                         &digest));
    assert_hex(VIEW(digest), "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad");
}

static void hmac_gives_the_rfc_4231_tag(UNUSED void **state)
{
    struct digest tag;
    assert_ok(hmac_parts(HASH_SHA256, view_of_string("Jefe"),
                         PARTS(view_of_string("what do ya want "), view_of_string("for nothing?")),
                         &tag));
    assert_hex(VIEW(tag), "5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843");
}

static void every_digest_agrees_with_openssl_however_it_is_fed(UNUSED void **state)
{
    const struct chunk message = counting(300);
    for (enum hash hash = HASH_SHA1; hash <= HASH_SHA512; hash++) {
        struct digest expected;
        assert_true(EVP_Q_digest(NULL, HASH_NAMES[hash], NULL, message.data, message.size,
                                 expected.data, &expected.size));
        assert_int_equal(hash_size(hash), expected.size);

        OWNED(hasher) hasher = NULL;
        assert_ok(hasher_new(hash, &hasher));
        for (size_t i = 0; i < message.size; i++)
            assert_ok(hasher_update(hasher, view_of(&message.data[i], 1)));
        struct digest actual;
        assert_ok(hasher_finish(hasher, &actual));
        assert_view_equal(VIEW(actual), VIEW(expected));
    }
}

static void hmac_agrees_with_openssl_for_every_key_size_to_past_a_block(UNUSED void **state)
{
    const struct chunk message = counting(200);
    for (enum hash hash = HASH_SHA1; hash <= HASH_SHA512; hash++) {
        for (size_t size = 0; size <= 130; size++) {
            struct digest expected;
            assert_non_null(EVP_Q_mac(NULL, "HMAC", NULL, HASH_NAMES[hash], NULL, message.data,
                                      size, message.data, message.size, expected.data,
                                      sizeof expected.data, &expected.size));
            struct digest actual;
            const struct view key = size > 0 ? view_of(message.data, size) : NO_BYTES;
            assert_ok(hmac_parts(hash, key, PARTS(VIEW(message)), &actual));
            assert_view_equal(VIEW(actual), VIEW(expected));
        }
    }
}

static void there_is_no_digest_without_a_hash(UNUSED void **state)
{
    struct digest digest;
    assert_rv(hash_parts(HASH_NONE, NULL, 0, &digest), CKR_MECHANISM_INVALID);
}

static void aes_gives_the_fips_197_block_under_each_key_size(UNUSED void **state)
{
    static const char *const expected[] = {"69c4e0d86a7b0430d8cdb78070b4c55a",
                                           "dda97ca4864cdfe06eaf70a0ec0d7191",
                                           "8ea2b7ca516745bfeafc49904b496089"};
    const struct chunk secret =
        chunk_from_hex("000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f");
    for (size_t i = 0; i < LENGTH(expected); i++) {
        OWNED(aes_key) key = NULL;
        assert_ok(aes_key_new(view_of(secret.data, 16 + 8 * i), &key));
        const struct block_cipher cipher = aes_key_cipher(key);
        struct chunk block = chunk_from_hex("00112233445566778899aabbccddeeff");
        assert_ok(cipher.run(cipher.context, ENCRYPT, NULL, VIEW(block), block.data));
        assert_hex(VIEW(block), expected[i]);
        assert_ok(cipher.run(cipher.context, DECRYPT, NULL, VIEW(block), block.data));
        assert_hex(VIEW(block), "00112233445566778899aabbccddeeff");
    }
}

/* NIST SP 800-38A, appendix F. */
#define NIST_KEY "2b7e151628aed2a6abf7158809cf4f3c"
#define NIST_IV "000102030405060708090a0b0c0d0e0f"
#define NIST_PLAIN "6bc1bee22e409f96e93d7e117393172aae2d8a571e03ac9c9eb76fac45af8e51"
#define NIST_CBC "7649abac8119b246cee98e9b12e9197d5086cb9b507219ee95db113a917678b2"

static void cbc_carries_its_iv_from_call_to_call_in_place(UNUSED void **state)
{
    const struct chunk secret = chunk_from_hex(NIST_KEY);
    OWNED(aes_key) key = NULL;
    assert_ok(aes_key_new(VIEW(secret), &key));
    const struct block_cipher cipher = aes_key_cipher(key);
    struct chunk data = chunk_from_hex(NIST_PLAIN);
    for (enum direction direction = ENCRYPT; direction <= DECRYPT; direction++) {
        struct chunk iv = chunk_from_hex(NIST_IV);
        for (uint8_t *block = data.data; block < data.data + data.size; block += AES_BLOCK)
            assert_ok(
                cipher.run(cipher.context, direction, iv.data, view_of(block, AES_BLOCK), block));
        assert_hex(VIEW(data), direction == ENCRYPT ? NIST_CBC : NIST_PLAIN);
    }
    assert_rv(cipher.run(cipher.context, ENCRYPT, NULL, view_of(data.data, 17), data.data),
              CKR_DATA_LEN_RANGE);
}

static void cfb_takes_a_partial_block(UNUSED void **state)
{
    const struct chunk key = chunk_from_hex(NIST_KEY);
    const struct chunk iv = chunk_from_hex(NIST_IV);
    struct chunk data = chunk_from_hex(NIST_PLAIN);
    assert_ok(aes_cfb(VIEW(key), iv.data, ENCRYPT, data.data, 20));
    assert_hex(view_of(data.data, 20), "3b3fd92eb72dad20333449f8e83cfb4ac8a64537");
    assert_ok(aes_cfb(VIEW(key), iv.data, DECRYPT, data.data, 20));
    assert_hex(VIEW(data), NIST_PLAIN);
    assert_rv(aes_cfb(view_of(key.data, 15), iv.data, ENCRYPT, data.data, 20), CKR_KEY_SIZE_RANGE);
}

static void an_envelope_is_nonce_ciphertext_and_tag_of_aes_256_gcm(UNUSED void **state)
{
    /* Test case 16 of the GCM proposal by McGrew and Viega. */
    struct secret key;
    const struct chunk digits =
        chunk_from_hex("feffe9928665731c6d6a8f9467308308feffe9928665731c6d6a8f9467308308");
    view_copy(key.data, VIEW(digits));
    const struct chunk context = chunk_from_hex("feedfacedeadbeeffeedfacedeadbeefabaddad2");
    const struct chunk envelope =
        chunk_from_hex("cafebabefacedbaddecaf888"
                       "522dc1f099567d07f47f37a32a84427d643a8cdcbfe5c0c97598a2bd2555d1aa"
                       "8cb08e48590dbb3da7b08b1056828838c5f61e6393ba7a0abcc9f662"
                       "76fc6ece0f4e1768cddf8853bb2d551b");
    AUTO(bytes) content = LOCKED_BYTES;
    assert_ok(envelope_open(&key, VIEW(context), VIEW(envelope), &content));
    assert_hex(VIEW(content), "d9313225f88406e5a55909c5aff5269a86a7a9531534f7da2e4c303d8a318a72"
                              "1c3c0c95956809532fcf0e2449a6b525b16aedf5aa0de657ba637b39");
    assert_true(content.locked);
}

static void an_envelope_opens_only_as_it_was_sealed(UNUSED void **state)
{
    const struct secret key = {{1}};
    const struct secret other = {{2}};
    const struct view context = view_of_string("context");
    const struct view contents[] = {view_of_string("content"), NO_BYTES};
    for (size_t n = 0; n < LENGTH(contents); n++) {
        AUTO(bytes) envelope = {0};
        AUTO(bytes) opened = {0};
        assert_ok(envelope_seal(&key, context, contents[n], &envelope));
        assert_rv(envelope_open(&other, context, VIEW(envelope), &opened),
                  CKR_ENCRYPTED_DATA_INVALID);
        assert_rv(envelope_open(&key, NO_BYTES, VIEW(envelope), &opened),
                  CKR_ENCRYPTED_DATA_INVALID);
        for (size_t i = 0; i < envelope.size; i++) {
            assert_rv(envelope_open(&key, context, view_of(envelope.data, i), &opened),
                      CKR_ENCRYPTED_DATA_INVALID);
            envelope.data[i] ^= 1;
            assert_rv(envelope_open(&key, context, VIEW(envelope), &opened),
                      CKR_ENCRYPTED_DATA_INVALID);
            envelope.data[i] ^= 1;
        }
        assert_int_equal(opened.size, 0);
        assert_ok(envelope_open(&key, context, VIEW(envelope), &opened));
        assert_view_equal(VIEW(opened), contents[n]);
    }
}

static void each_envelope_has_its_own_nonce(UNUSED void **state)
{
    const struct secret key = {{1}};
    AUTO(bytes) first = {0};
    AUTO(bytes) second = {0};
    assert_ok(envelope_seal(&key, NO_BYTES, NO_BYTES, &first));
    assert_ok(envelope_seal(&key, NO_BYTES, NO_BYTES, &second));
    assert_memory_not_equal(first.data, second.data, 12);
}

static void a_long_request_for_random_bytes_is_filled_to_its_end(UNUSED void **state)
{
    static uint8_t data[1 << 20];
    assert_ok(random_fill(data, sizeof data));
    for (size_t i = 0; i < sizeof data; i += 16)
        assert_true(view_trim_zeros(view_of(data + i, 16)).size > 0);
    assert_ok(random_fill(NULL, 0));
}

static void a_seed_does_not_decide_what_follows(UNUSED void **state)
{
    struct secret drawn[2];
    for (size_t i = 0; i < LENGTH(drawn); i++) {
        assert_ok(random_mix(view_of_string("the same seed")));
        assert_ok(random_fill(&drawn[i], sizeof drawn[i]));
    }
    assert_memory_not_equal(&drawn[0], &drawn[1], sizeof drawn[0]);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(sha256_gives_the_fips_180_digest),
        cmocka_unit_test(hmac_gives_the_rfc_4231_tag),
        cmocka_unit_test(every_digest_agrees_with_openssl_however_it_is_fed),
        cmocka_unit_test(hmac_agrees_with_openssl_for_every_key_size_to_past_a_block),
        cmocka_unit_test(there_is_no_digest_without_a_hash),
        cmocka_unit_test(aes_gives_the_fips_197_block_under_each_key_size),
        cmocka_unit_test(cbc_carries_its_iv_from_call_to_call_in_place),
        cmocka_unit_test(cfb_takes_a_partial_block),
        cmocka_unit_test(an_envelope_is_nonce_ciphertext_and_tag_of_aes_256_gcm),
        cmocka_unit_test(an_envelope_opens_only_as_it_was_sealed),
        cmocka_unit_test(each_envelope_has_its_own_nonce),
        cmocka_unit_test(a_long_request_for_random_bytes_is_filled_to_its_end),
        cmocka_unit_test(a_seed_does_not_decide_what_follows),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
