#!/bin/bash
# holdfast import, on files that OpenSSH and OpenSSL write.
# shellcheck source=../support/tool.sh
source "$(dirname "$0")/../support/tool.sh"

# Leaves NAME.pem in PKCS #8 and NAME.pub.
make_pem() {
    case $1 in
    rsa) openssl genpkey -quiet -algorithm RSA -out rsa.pem ;;
    *) openssl genpkey -algorithm EC -pkeyopt "ec_paramgen_curve:${2:-P-256}" -out "$1.pem" ;;
    esac
    ssh-keygen -y -f "$1.pem" >"$1.pub"
}

# certify NAME [FLAG...] leaves NAME.crt, which the authority in ca.crt issued.
certify() {
    [[ -e ca.crt ]] || { make_pem ca && openssl req -x509 -key ca.pem -subj /CN=ca -out ca.crt; }
    openssl req -x509 -key "$1.pem" -subj "/CN=$1" -CA ca.crt -CAkey ca.pem -out "$1.crt" "${@:2}"
}

prepare() {
    make_token
    echo 'pass phräse' >phrase
}

# assert_imports KEY FILE...: each file gives the key in KEY.pub. One that is not encrypted must
# ignore the passphrase.
assert_imports() {
    local file line
    for file in "${@:2}"; do
        line=$(holdfast import "$file" --label "$file" --pin-file pin --passphrase-file phrase)
        assert_equal "$line" "$(cut -d ' ' -f 1,2 "$1.pub") $file"
    done
}

# not_imported STATUS TEXT FILE
not_imported() {
    refused "$1" "$2" import "$3" --label new --pin-file pin --passphrase-file phrase
    assert_equal "$(labels)" ''
}

test_openssh_keys_import_and_sign() {
    prepare
    ssh-keygen -q -t rsa -b 2048 -N '' -f rsa
    ssh-keygen -q -t ecdsa -b 256 -N "$(<phrase)" -a 1 -f p256
    ssh-keygen -q -t ecdsa -b 521 -N "$(<phrase)" -a 1 -Z chacha20-poly1305@openssh.com -f p521
    sha256sum rsa p256 p521 >sums
    local key
    for key in rsa p256 p521; do
        assert_imports "$key" "$key"
        assert_key_signs "$key"
    done
    sha256sum -c sums
    assert_equal "$(listed rsa '"\(.computes) \(.born_in_tpm)"')" 'tpm false'
}

test_each_of_openssls_formats_gives_the_same_key() {
    prepare
    local key from secret=(-passout file:phrase)
    for key in rsa ec; do
        make_pem "$key" P-384
        from=(-in "$key.pem")
        openssl pkey "${from[@]}" -traditional -out "$key-old"
        openssl pkey "${from[@]}" -traditional -aes128 "${secret[@]}" -out "$key-old-locked"
        openssl "$key" "${from[@]}" -outform DER -out "$key-der"
        openssl pkcs8 -topk8 "${from[@]}" -nocrypt -outform DER -out "$key-8-der"
        openssl pkcs8 -topk8 "${from[@]}" "${secret[@]}" -out "$key-8-locked"
        openssl pkcs8 -topk8 "${from[@]}" "${secret[@]}" -scrypt -outform DER -out "$key-scrypt"
        openssl pkcs12 -export -nocerts -inkey "$key.pem" "${secret[@]}" -out "$key-12"
        assert_imports "$key" "$key.pem" "$key"-*
        assert_key_signs "$key"
    done
    openssl ecparam -name prime256v1 -genkey -out with-parameters
    openssl pkey -in with-parameters -pubout | ssh-keygen -i -m PKCS8 -f /dev/stdin >sec1.pub
    assert_imports sec1 with-parameters
}

test_how_a_text_file_was_saved_makes_no_difference() {
    prepare
    ssh-keygen -q -t ecdsa -N "$(<phrase)" -a 1 -f key
    cp key pem
    ssh-keygen -q -p -P "$(<phrase)" -N "$(<phrase)" -m PEM -f pem
    local from
    for from in key pem; do
        sed 's/$/\r/' "$from" >"$from-crlf"
        tr '\n' '\r' <"$from" >"$from-cr"
        printf '\xef\xbb\xbf%s' "$(<"$from")" >"$from-marked"
        iconv -t UTF-16 "$from-crlf" >"$from-utf16"
        iconv -t UTF-16BE "$from" >"$from-utf16be"
        printf '0 is my k\xe9y:\n\n%s\n\nBye\n' "$(sed 's/^/    /' "$from")" >"$from-mail"
        xargs <"$from" >"$from-one-line"
        sed 's/^/> > /' "$from" >"$from-quoted"
        sed 's/^/|/; s/ /\xc2\xa0/g' "$from" >"$from-no-break"
        jq -Rs '{private_key: .}' "$from-crlf" >"$from-json"
        assert_imports key "$from"-*
    done
    sed /-----/d key >bare
    assert_imports key bare
    holdfast import - --label piped --pin-file pin --passphrase-file phrase <key
}

test_a_key_can_be_pasted_at_the_terminal() {
    make_token
    make_pem ec
    converse Ctrl-D "$(<ec.pem)"$'\n\004' PIN "$pin"$'\n' -- holdfast import - --label pasted
    assert_equal "$(holdfast pubkey pasted)" "$(<ec.pub) pasted"
}

test_what_cannot_be_imported_is_named() {
    prepare
    make_pem ec
    ssh-keygen -q -t ed25519 -N other -a 1 -f ed
    not_imported 11 Ed25519 ed
    openssl genpkey -algorithm ED25519 -out ed.pem
    not_imported 11 Ed25519 ed.pem
    openssl ecparam -name secp256k1 -genkey -out k1
    not_imported 11 secp256k1 k1
    openssl genrsa -out odd 1536
    not_imported 11 'cannot hold an rsa-1536 key' odd

    openssl pkey -in ec.pem -pubout -out public.pem
    openssl pkey -in ec.pem -pubout -outform DER -out public.der
    ssh-keygen -e -f ec.pub >public.ssh2
    local file
    for file in ec.pub ed.pub public.*; do
        not_imported 10 'is a public key' "$file"
    done
    openssl req -new -key ec.pem -subj /CN=x -out request
    not_imported 10 'is a certificate request' request
    head -n 3 ec.pem >short
    not_imported 10 'cut short' short
    sed 3d ec.pem >gap
    not_imported 10 damaged gap
    make_pem other
    cat ec.pem other.pem >two
    not_imported 10 'several private keys' two
    not_imported 10 'no private key or certificate' phrase
    not_imported 10 empty /dev/null
    not_imported 10 'more than' /dev/zero
    not_imported 10 directory .
    refused 2 --label import ec.pem --pin-file pin
}

test_another_format_is_named_with_a_command_that_converts_it() {
    make_token
    echo store-password >phrase
    local type command
    for type in JKS JCEKS; do
        keytool -genkeypair -storetype "$type" -keystore "$type" -storepass:file phrase \
            -keypass:file phrase -alias key -keyalg EC -dname CN=java
        not_imported 10 "a Java keystore in the $type format" "$type"
    done
    make_pem rsa
    openssl rsa -in rsa.pem -outform PVK -pvk-none -out PVK
    openssl rsa -in rsa.pem -outform MSBLOB -out MSBLOB
    printf '%s\n' '---- BEGIN SSH2 ENCRYPTED PRIVATE KEY ----' P2/56wAAA >ssh.com
    not_imported 10 "ssh.com's format; convert it with 'puttygen" ssh.com
    echo 'PuTTY-User-Key-File-3: ssh-rsa' >putty
    not_imported 10 "PuTTY's format; convert it with 'puttygen" putty
    cut -d ' ' -f 2 rsa.pub | base64 -d >dropbear
    not_imported 10 dropbearconvert dropbear
    printf '\x95\x05\x58\x04' >pgp
    not_imported 10 OpenPGP pgp
    echo '{"kty": "EC"}' >jwk
    not_imported 10 'JSON Web Key' jwk
    gzip <rsa.pem >packed
    not_imported 10 'unpack it' packed
    not_imported 10 "'holdfast restore' takes a backup" store/holdfast.sqlite3

    for type in JKS PVK MSBLOB; do
        refused 10 'convert it with' import "$type" --label new
        command=${errors#*"with '"} command=${command%"'"}
        command=${command/FILE/$type} command=${command/NEW/$type.new}
        cat phrase phrase phrase | setsid -w sh -c "$command"
        holdfast import "$type.new" --label "$type" --pin-file pin --passphrase-file phrase
    done
}

test_a_wrong_passphrase_is_named_in_each_format() {
    prepare
    make_pem ec
    ssh-keygen -q -t ecdsa -N other -a 1 -f locked-ssh
    openssl pkey -in ec.pem -traditional -aes128 -passout pass:other -out locked-old
    openssl pkey -in ec.pem -aes128 -passout pass:other -out locked-8
    openssl pkcs12 -export -nocerts -inkey ec.pem -passout pass:other -out locked-12
    local file
    for file in locked-{ssh,old,8,12}; do
        not_imported 4 'passphrase is wrong' "$file"
        refused 2 --passphrase-file import "$file" --label new --pin-file pin
    done
    converse -- holdfast import locked-ssh
    assert_contains "$status $output" '2 holdfast: locked-ssh: a key needs a label'
    converse passphrase $'other\n' PIN "$pin"$'\n' -- holdfast import locked-ssh --label new
    assert_equal "$status $(labels)" '0 new'
}

make_costly_files() {
    ssh-keygen -q -t ecdsa -N other -a 1 -f key
    python3 "$source_folder/integration/tool/costly_files.py" key
}

test_a_file_that_would_take_days_to_decrypt_is_refused_before_its_passphrase() {
    make_costly_files
    local file
    for file in costly-*; do
        refused 10 'which is the limit' import "$file" --label new
    done
    refused 10 'need more memory' import greedy-scrypt --label new
    refused 10 'in a way that this OpenSSL lacks' import unknown-kdf --label new
    for file in allowed-*; do
        refused 2 --passphrase-file import "$file" --label new
    done
}

# Stopped, ssh-keygen cannot end by finishing its work.
test_an_import_that_is_interrupted_leaves_no_ssh_keygen() {
    make_costly_files
    echo other >phrase
    local signal child
    for signal in INT KILL; do
        spawn import env --default-signal=INT \
            holdfast import allowed-openssh --label new --passphrase-file phrase
        await import has_child $! ssh-keygen
        kill -STOP "$child"
        stop import "$signal"
        await swtpm has_ended "$child"
    done
}

# has_child PARENT NAME sets $child.
has_child() {
    child=$(grep -lsE "^[0-9]+ \($2\) . $1 " /proc/[0-9]*/stat | cut -d / -f 3) || true
    [[ $child ]]
}

has_ended() {
    ! grep -qs '^State:.[^Z]' "/proc/$1/status"
}

test_pkcs12_brings_its_certificates() {
    prepare
    make_pem ec
    certify ec
    local export=(openssl pkcs12 -export -inkey ec.pem -in ec.crt -certfile ca.crt)
    "${export[@]}" -passout file:phrase -out vpn
    assert_imports ec vpn
    assert_equal "$(labels)" 'vpn,vpn issuer 1'
    holdfast cert vpn --show | cmp - ec.crt
    holdfast cert 'vpn issuer 1' --show | cmp - ca.crt
    assert_equal "$(pkcs11_tool -O | grep -c "ID: *$(listed vpn .id)")" 3

    "${export[@]}" -passout file:phrase -legacy -out old
    "${export[@]}" -passout file:phrase -nomac -out no-mac
    "${export[@]}" -passout pass: -out open
    assert_imports ec old no-mac open
    assert_equal "$(labels)" 'vpn,old,no-mac,open,vpn issuer 1'
    holdfast delete old --yes
    assert_equal "$(listed vpn .certificate.subject) $(listed open .certificate.subject)" \
        'CN=ec CN=ec'
}

test_der_files_that_were_joined_are_read_to_the_end() {
    prepare
    make_pem ec
    make_pem other
    certify ec
    openssl pkey -in ec.pem -outform DER -out ec.der
    cat ec.der <(openssl pkey -in other.pem -outform DER) >two
    not_imported 10 'several private keys' two
    cat <(openssl x509 -in ec.crt -outform DER) <(echo) ec.der <(echo) >both
    assert_imports ec both
    holdfast cert both --show | cmp - ec.crt
}

test_an_archive_of_several_keys_is_refused() {
    make_token
    echo store-password >phrase
    local archive=(-keystore pairs.p12 -storepass:file phrase)
    keytool -genkeypair "${archive[@]}" -alias one -keyalg EC -dname CN=one
    cp pairs.p12 mixed.p12
    keytool -genkeypair "${archive[@]}" -alias two -keyalg EC -dname CN=two
    keytool -genseckey -keystore mixed.p12 -storepass:file phrase -alias aes -keyalg AES -keysize 128
    not_imported 10 'has 2 keys' pairs.p12
    not_imported 10 'has 2 keys' mixed.p12

    keytool -importkeystore -srckeystore pairs.p12 -srcstorepass:file phrase -srcalias two \
        -destkeystore two.p12 -deststorepass:file phrase
    holdfast import two.p12 --label two --pin-file pin --passphrase-file phrase
    assert_equal "$(listed two .certificate.subject)" CN=two
}

# The usage flags that are true in the newest object of this class.
usage_flags() {
    local name
    local -A types=([encrypt]=104 [decrypt]=105 [wrap]=106 [unwrap]=107 [sign]=108
        [sign_recover]=109 [verify]=10a [verify_recover]=10b [derive]=10c [encapsulate]=633
        [decapsulate]=634)
    for name in "${!types[@]}"; do
        echo "SELECT '$name' FROM attribute WHERE type = 0x${types[$name]} AND content = 1
            AND object = (SELECT max(object) FROM attribute WHERE type = 0 AND content = $1);"
    done | sqlite3 store/holdfast.sqlite3 | sort | xargs
}

test_strict_key_usage_keeps_to_the_standards_table() {
    prepare
    make_pem rsa
    local usage public private
    while IFS=: read -r usage public private; do
        certify rsa -addext "keyUsage=$usage"
        cat rsa.crt rsa.pem >"$usage"
        holdfast import "$usage" --label "$usage" --strict-key-usage --pin-file pin
        assert_equal "$(usage_flags 2):$(usage_flags 3)" "$public:$private"
    done <<'END'
dataEncipherment:encrypt:decrypt
digitalSignature:verify verify_recover:sign sign_recover
keyCertSign:verify verify_recover:sign sign_recover
cRLSign:verify verify_recover:sign sign_recover
nonRepudiation:verify verify_recover:sign sign_recover
keyAgreement:derive encapsulate:decapsulate derive
keyEncipherment:encapsulate wrap:decapsulate unwrap
digitalSignature,keyEncipherment:encapsulate verify verify_recover wrap:decapsulate sign sign_recover unwrap
END
    refused 1 'may not sign' csr keyAgreement --pin-file pin
    certify rsa
    cat rsa.pem rsa.crt >unlimited
    assert_imports rsa unlimited
    assert_equal "$(usage_flags 3)" 'decrypt sign sign_recover'
}

test_a_certificate_finds_its_key() {
    prepare
    make_pem ec
    certify ec
    make_key other
    refused 3 'for no key' import ec.crt
    refused 10 "another key than 'other'" import ec.crt --label other
    cat ec.pem ca.crt >mismatched
    refused 10 'no certificate in it is for its key' import mismatched --label new --pin-file pin

    holdfast import ec.pem --label mine --pin-file pin
    openssl crl2pkcs7 -nocrl -certfile ca.crt -certfile ec.crt -outform DER -out chain.p7b
    setsid -w holdfast import chain.p7b
    setsid -w holdfast import ec.crt
    holdfast cert mine --show | cmp - ec.crt
    assert_equal "$(labels)" 'other,mine,mine issuer 1'

    certify ec -outform DER
    refused 12 Replace import ec.crt
    holdfast import ec.crt --yes
    holdfast cert mine --show | cmp - <(openssl x509 -inform DER -in ec.crt)
}

test_a_certificate_finds_its_key_among_several_tokens() {
    prepare
    holdfast init --label other --no-pin
    make_pem ec
    certify ec
    holdfast import ec.pem --label mine --token other
    holdfast import ec.crt
    holdfast cert mine --show | cmp - ec.crt
    holdfast import ec.pem --label copy --token test --pin-file pin
    refused 2 --token import ec.crt
}

test_a_key_finds_the_certificate_that_came_before_it() {
    prepare
    make_pem ec
    certify ec
    holdfast import ec.crt --label mine
    assert_equal "$(listed mine .type)" certificate
    cat ec.pem ec.crt | holdfast import - --label mine --pin-file pin
    holdfast cert mine --show | cmp - ec.crt
    assert_equal "$(listed mine '"\(.type) \(.certificate.subject)"')" 'ecdsa-p256 CN=ec'
}

test_an_imported_key_can_want_the_pin_at_each_use() {
    make_pem ec
    holdfast import ec.pem --label ec --always-authenticate --pin-file pin
    assert_equal "$(listed ec .reauthentication)" tpm
    make_askpass
    assert_key_signs ec
    assert_equal "$(wc -l <prompts)" 1
}

run_cases "$@"
