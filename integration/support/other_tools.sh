# shellcheck shell=bash disable=SC2034,SC2154
#
# Debian's tpm2-pkcs11 and tpm2-openssl, for tests that source lib.sh first. They are unpacked, not
# installed, so that neither registers with p11-kit or OpenSSL.

# Sets $old_module, and an empty store for it in $old. Its tool needs a resource manager.
use_tpm2_pkcs11() {
    old_root=$(unpack libtpm2-pkcs11-1 libtpm2-pkcs11-tools python3-tpm2-pkcs11-tools \
        python3-tpm2-pytss python3-asn1crypto python3-bcrypt python3-cffi python3-cffi-backend \
        python3-cryptography python3-packaging python3-pkg-resources python3-ply python3-pyasn1 \
        python3-pyasn1-modules python3-pycparser python3-yaml)
    old_module=$(find "$old_root/usr/lib" -name 'libtpm2_pkcs11.so.1.*')
    old=$work/old
    mkdir "$old"
    start_resource_manager
}

# as_old COMMAND... runs a program that uses tpm2-pkcs11.
as_old() {
    TPM2_PKCS11_STORE=$old TPM2_PKCS11_TCTI=$TPM2TOOLS_TCTI TPM2_PKCS11_BACKEND=esysdb \
        TPM2_PKCS11_LOG_LEVEL=0 TSS2_LOG=fapi+none "$@"
}

ptool() {
    as_old env "PYTHONPATH=$old_root/usr/lib/python3/dist-packages" \
        /usr/bin/python3 "$old_root/usr/bin/tpm2_ptool" "$@"
}

old_pkcs11_tool() {
    as_old pkcs11-tool --module "$old_module" "$@"
}

# tpm2_openssl COMMAND ARGUMENT...
tpm2_openssl() {
    local root
    root=$(unpack tpm2-openssl)
    TPM2OPENSSL_TCTI=$TPM2TOOLS_TCTI openssl "$1" \
        -provider-path "$(echo "$root"/usr/lib/*/ossl-modules)" -provider tpm2 -provider default \
        -propquery '?provider=tpm2' "${@:2}"
}
