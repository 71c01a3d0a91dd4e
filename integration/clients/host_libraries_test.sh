#!/bin/bash
# A host exports an OpenSSL, a SQLite and a json-c of its own, in which every function is a trap.
# The host is GnuTLS's p11tool, which uses none of the three.
# Labels: once
# shellcheck source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"

# make_traps PACKAGE... builds traps.so, with each function of the system's libraries.
make_traps() {
    local package
    {
        echo '#include <err.h>'
        for package; do
            nm --dynamic --defined-only --without-symbol-versions \
                "$(pkg-config --variable libdir "$package")/lib${package#lib}.so"
        done | awk '$2 == "T" { printf "void %s(void) { errx(1, \"trap %s\"); }\n", $3, $3 }'
    } >traps.c
    cc -shared -fPIC -o traps.so traps.c
}

# in_host COMMAND...
in_host() {
    client env "LD_PRELOAD=$sanitizer_runtime $work/traps.so" "$@"
}

p11tool_with_traps() {
    run in_host "GNUTLS_PIN=$pin" p11tool --provider "$module" --login "$@"
    assert_equal "$status" 0
}

# A token with a PCR key reads a JSON file as it opens.
test_the_module_makes_a_key_and_signs_without_the_hosts_libraries() {
    local event type
    make_traps libcrypto sqlite3 json-c
    assert_fails in_host openssl version
    assert_contains "$errors" 'trap '
    assert_fails in_host sqlite3 :memory: 'SELECT 1'
    assert_contains "$errors" 'trap sqlite3'

    openssl genrsa 2048 | tee vendor.key | openssl pkey -pubout -out vendor.pem
    printf kernel >kernel
    for event in '.linux\0' kernel ready; do
        tpm2_pcrextend "11:sha256=$(printf %b "$event" | sha256sum | cut -c -64)"
    done
    /usr/lib/systemd/systemd-measure sign --linux=kernel --phase=ready \
        --tpm2-device="$TPM2TOOLS_TCTI" \
        --private-key=vendor.key --public-key=vendor.pem >signature.json
    export HOLDFAST_PCR_SIGNATURE=$work/signature.json
    make_token --pcr-key vendor.pem
    for type in ecdsa rsa; do
        p11tool_with_traps --generate-privkey "$type" --label "$type" pkcs11:token=test
        p11tool_with_traps --test-sign "pkcs11:token=test;object=$type"
        assert_contains "$output$errors" 'Verifying against public key in the token... ok'
    done
}

test_the_module_loads_nothing_that_the_hosts_openssl_configuration_names() {
    make_token
    make_key work --type rsa-2048
    cc -shared -fPIC -o traps.so -x c - <<END
#include <err.h>
__attribute__((constructor)) static void loaded(void) { errx(1, "trap"); }
END
    cat >openssl.cnf <<END
openssl_conf = init
[init]
providers = providers
[providers]
trap = trap
[trap]
module = $work/traps.so
activate = 1
END
    export OPENSSL_CONF=$work/openssl.cnf
    assert_fails openssl rand 1
    assert_contains "$errors" trap
    client env "GNUTLS_PIN=$pin" p11tool --provider "$module" --login \
        --generate-privkey ecdsa --label more pkcs11:token=test
    client env "GNUTLS_PIN=$pin" p11tool --provider "$module" --login \
        --test-sign 'pkcs11:token=test;object=work'
}

run_cases "$@"
