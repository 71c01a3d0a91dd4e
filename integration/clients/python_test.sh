#!/bin/bash
# python-pkcs11. Before 0.8 it knows only version 2.40, and fails on an object of a later class.
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

test_it_lists_a_token_and_signs() {
    python3 -c 'import pkcs11' || use_debian_13 python3 python3-pkcs11
    make_token
    make_key work --type rsa-2048
    echo message >message
    client python3 - "$module" "$pin" >listing <<'END'
import sys
from pathlib import Path

import pkcs11

with pkcs11.lib(sys.argv[1]).get_token(token_label="test").open(user_pin=sys.argv[2]) as session:
    for found in list(session.get_objects()):
        if isinstance(found, pkcs11.Key):
            print(found.object_class.name, found.label)
    key = session.get_key(pkcs11.ObjectClass.PRIVATE_KEY, label="work")
    signature = key.sign(Path("message").read_bytes(), mechanism=pkcs11.Mechanism.SHA256_RSA_PKCS)
    Path("signature").write_bytes(signature)
END
    assert_equal "$(sort listing)" $'PRIVATE_KEY work\nPUBLIC_KEY work'
    holdfast pubkey work --format pem >work.pem
    openssl dgst -sha256 -verify work.pem -signature signature message
}

run_cases "$@"
