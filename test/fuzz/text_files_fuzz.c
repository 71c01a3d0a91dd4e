/* The readers that are given a path: of a PIN, certificates, an attestation and an SSH key. */
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>

#include "attest/certificate_files.h"
#include "attest/expected_key.h"
#include "attest/files.h"
#include "cli/question.h"
#include "input.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    char path[32];
    const int file = memfd_create("input", MFD_CLOEXEC);
    assert_int_equal(write(file, data, size), size);
    snprintf(path, sizeof path, "/proc/self/fd/%d", file);

    AUTO(bytes) chain = {0};
    AUTO(bytes) request = {0};
    if (certificate_file_read(path, &chain) == CKR_OK)
        assert_true(chain.size > 0);
    if (attest_file_read(path, REQUEST_LABEL, &request) == CKR_OK)
        assert_true(request.size < size);
    AUTO(bytes) pin = LOCKED_BYTES;
    const struct invocation invocation = {.given = {{"pin-file", path}}, .given_size = 1};
    if (ask_secret(&invocation, "pin-file", "PIN", &pin) == CKR_OK && pin.size > 0)
        assert_null(memchr(pin.data, '\n', pin.size));
    const struct public_key key = {.type = CKK_RSA, .exponent = 3, .size = 1, .data = {1}};
    (void)!expected_key_check(path, &key);
    close(file);
    return 0;
}
