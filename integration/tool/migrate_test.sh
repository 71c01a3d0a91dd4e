#!/bin/bash
# holdfast migrate, on stores that Debian's tpm2_ptool and tpm2-pkcs11 module make.
# Labels: long
# shellcheck source-path=SCRIPTDIR/../support source=../support/clients.sh
source "$(dirname "$0")/../support/clients.sh"
# shellcheck source=../support/other_tools.sh
source "$(dirname "$0")/../support/other_tools.sh"

# old_token LABEL [PIN [PARENT]]
old_token() {
    ptool addtoken --pid "${3:-1}" --label "$1" --sopin old-so --userpin "${2-$pin}"
}

# old_key TOKEN LABEL ALGORITHM [PIN]
old_key() {
    ptool addkey --label "$1" --key-label "$2" --algorithm "$3" --userpin "${4-$pin}"
}

# One token, ssh, with one key, ec.
small_store() {
    use_tpm2_pkcs11
    ptool init
    old_token ssh
    old_key ssh ec ecc256
}

sql() {
    sqlite3 "$old/tpm2_pkcs11.sqlite3" "$@"
}

migrate() {
    holdfast migrate --from "$old" --pin-file pin "$@"
}

new_pkcs11_tool() {
    client pkcs11-tool --module "$module" "$@"
}

lockout_count() {
    tpm2_getcap properties-variable | awk '/LOCKOUT_COUNTER/ {print $2}'
}

assert_same_ssh_keys() {
    as_old ssh-keygen -D "$old_module" >before
    client ssh-keygen -D "$module" >after
    assert_equal "$(wc -l <before)" "$1"
    diff <(sort before) <(sort after)
}

# Each key that the old module lists signs through the agent.
assert_old_keys_sign() {
    local line
    start_agent
    add_to_agent
    while read -r line; do
        echo "$line" >old-key.pub
        assert_agent_signs old-key
    done <before
}

test_keys_from_the_old_tool_and_module_stay_the_same_and_sign() {
    small_store
    old_key ssh rsa rsa2048
    old_pkcs11_tool --token-label ssh -l -p "$pin" -k --key-type EC:secp384r1 --label p384 --id 01
    old_pkcs11_tool --token-label ssh -l -p "$pin" -k --key-type rsa:2048 --label rsa2 --id 02
    openssl genpkey -algorithm EC -pkeyopt group:P-256 -out soft.pem
    ptool import --label ssh --userpin "$pin" --key-label soft --algorithm ecc --privkey soft.pem

    run migrate
    assert_equal "$status" 0
    assert_contains "$errors" "recovery code"
    assert_same_ssh_keys 5
    assert_old_keys_sign
    assert_equal "$(lockout_count)" 0x0
    run holdfast list --json
    assert_equal "$(jq -c '[.. | objects | select(.born_in_tpm == false) | .label]' <<<"$output")" \
        '["soft"]'
}

# assert_shape_moves SHAPE: see tpm2_pkcs11_schemas.py.
assert_shape_moves() {
    small_store
    old_key ssh rsa rsa2048
    local user=(--token-label ssh -l -p "$pin")
    old_pkcs11_tool "${user[@]}" -k --key-type EC:secp384r1 --label p384 --id 01
    old_pkcs11_tool "${user[@]}" -k --key-type rsa:2048 --label rsa2 --id 02
    old_pkcs11_tool "${user[@]}" -w so-pin -y data --label private --private
    as_old ssh-keygen -D "$old_module" >before
    "$source_folder/integration/tool/tpm2_pkcs11_schemas.py" "$1" "$old/tpm2_pkcs11.sqlite3"

    migrate
    assert_equal "$(wc -l <before)" 4
    client ssh-keygen -D "$module" | sort | diff - <(sort before)
    assert_old_keys_sign
    new_pkcs11_tool "${user[@]}" -r -y data --label private | cmp - so-pin
    # No old list has this, so a list that was taken for a narrowed one would refuse it.
    new_pkcs11_tool "${user[@]}" -s -m ECDSA-SHA224 --id 01 -i pin -o signature
    new_pkcs11_tool "${user[@]}" -s -m SHA224-RSA-PKCS --id 02 -i pin -o signature
}

test_schema_7_moves_and_signs() {
    assert_shape_moves 7
}

test_schema_9_moves_and_signs() {
    assert_shape_moves 9
}

test_schema_7_that_the_module_upgraded_moves_and_signs() {
    assert_shape_moves 7-upgraded-by-module
}

test_schema_7_that_the_tool_upgraded_moves_and_signs() {
    assert_shape_moves 7-upgraded-by-tool
}

test_a_token_that_the_old_module_initialised_moves() {
    use_tpm2_pkcs11
    old_pkcs11_tool --slot-index 0 --init-token --label made --so-pin old-so
    old_pkcs11_tool --token-label made --login --login-type so --so-pin old-so --init-pin \
        --pin "$pin"
    old_pkcs11_tool --token-label made -l -p "$pin" -k --key-type EC:prime256v1 --label ec --id 01
    migrate --so-pin-file so-pin
    assert_same_ssh_keys 1
    assert_old_keys_sign
    holdfast pin reset --so-pin-file so-pin --new-pin-file pin
}

test_labels_ids_certificates_data_and_secret_keys_are_kept() {
    small_store
    old_key ssh aes aes128
    old_key ssh hmac hmac:sha256
    openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout /dev/null -subj /CN=me \
        -out cert.pem
    ptool addcert --label ssh --key-label ec cert.pem
    echo "for the user's eyes" >private.txt
    head -c 32 /dev/urandom >blocks
    old_pkcs11_tool --token-label ssh -l -p "$pin" -w private.txt -y data --label private --private
    migrate

    local side
    for side in old new; do
        local user=("${side}_pkcs11_tool" --token-label ssh -l -p "$pin")
        "${user[@]}" -O >"$side.objects"
        grep -E '^ +(label|ID):' "$side.objects" | sort >"$side.names"
        "${user[@]}" --encrypt -m AES-CBC --iv "$(printf %032d 7)" -i blocks -o "$side.aes" \
            --id "$(grep -A1 'label: *aes' old.objects | awk '/ID:/ {print $2}')"
        "${user[@]}" --sign -m SHA256-HMAC -i blocks -o "$side.hmac" \
            --id "$(grep -A1 'label: *hmac' old.objects | awk '/ID:/ {print $2}')"
    done
    assert_equal "$(grep -c ID: old.names)" 5
    diff old.names new.names
    cmp old.aes new.aes
    cmp old.hmac new.hmac
    new_pkcs11_tool -r -y cert --label ec | cmp - <(openssl x509 -in cert.pem -outform der)
    new_pkcs11_tool -l -p "$pin" -r -y data --label private | cmp - private.txt
    assert_fails new_pkcs11_tool -r -y data --label private
    assert_fails grep -r "user's eyes" "$HOLDFAST_STORE"

    run migrate
    assert_equal "$status" 0
    assert_lacks "$output" moved
    new_pkcs11_tool --token-label ssh -l -p "$pin" -O | diff - new.objects
}

test_transient_parents_and_parents_with_a_password_work() {
    use_tpm2_pkcs11
    local parent=0 flag
    for flag in --transient-parent={tpm2-tools-default,tpm2-tools-ecc-default,tss2-engine-key} \
        --primary-auth=parent-secret; do
        ptool init "$flag"
        old_token "token$((++parent))" "$pin" "$parent"
        old_key "token$parent" "key$parent" ecc256
    done
    migrate
    assert_same_ssh_keys 4
    # The last parent is at 0x81000001, where an empty password would have cost a try.
    assert_equal "$(lockout_count)" 0x0
    assert_old_keys_sign
}

test_empty_and_short_pins_are_kept() {
    use_tpm2_pkcs11
    ptool init
    old_token host ""
    old_key host open ecc256 ""
    old_token short 12
    old_key short guarded ecc256 12
    holdfast migrate --from "$old" --token host
    client ssh-keygen -D "$module" >open.pub
    ssh-keygen -q -t ed25519 -N "" -f user
    client ssh-keygen -s open.pub -D "$module" -I user user.pub

    pin=12
    echo "$pin" >pin
    migrate
    assert_same_ssh_keys 2
    new_pkcs11_tool --token-label short -l -p 12 -s -m ECDSA -i so-pin -o signature
    assert_fails new_pkcs11_tool --token-label short -l -p 21 -O
}

test_a_stale_note_of_an_empty_pin_can_be_overruled() {
    small_store
    sql "UPDATE tokens SET config = '{token-init: true, empty-user-pin: true}'"
    assert_fails migrate
    assert_contains "$output" "give the PIN with --token and --pin-file"
    migrate --token ssh
    assert_contains "$(new_pkcs11_tool -L)" "login required"
}

test_it_looks_where_the_old_module_does_and_changes_nothing() {
    small_store
    [[ ! -e /etc/tpm2_pkcs11/tpm2_pkcs11.sqlite3 ]] || skip "this machine has a store in /etc"
    assert_fails holdfast migrate --dry-run
    assert_equal "$status" 3
    local folder
    for folder in . "$HOME/.tpm2_pkcs11" "$HOME/.local/share/tpm2-pkcs11"; do
        install -D "$old/tpm2_pkcs11.sqlite3" "$folder/tpm2_pkcs11.sqlite3"
        run holdfast migrate --dry-run
        assert_contains "$errors" "Reading $folder/tpm2_pkcs11.sqlite3"
    done
    XDG_DATA_HOME=$work/none run holdfast migrate --dry-run
    assert_contains "$errors" "Reading $HOME/.tpm2_pkcs11/"
    TPM2_PKCS11_STORE=$work/none assert_fails holdfast migrate --dry-run

    # A TCTI in the old store is not followed.
    sql "UPDATE tokens SET config = '{token-init: true, tcti: \"cmd:touch $work/followed\"}'"
    stat -c '%n %s %y %z' "$old" "$old"/* >listing
    sha256sum "$old"/* >sums
    TPM2_PKCS11_STORE=$old holdfast migrate --pin-file pin
    sha256sum -c sums
    stat -c '%n %s %y %z' "$old" "$old"/* | diff - listing
    [[ ! -e followed ]]
}

test_a_dry_run_shows_the_plan_without_tpm_pin_or_store() {
    small_store
    tpm_stop
    assert_equal "$(holdfast migrate --from "$old" --dry-run)" "token 'ssh': to move
  to move  private key 'ec' (row 1)
  to move  public key 'ec' (row 2)"
    [[ ! -e $HOLDFAST_STORE ]]
}

test_a_wrong_pin_is_tried_once_and_moves_nothing() {
    small_store
    old_token second
    echo wrong-pin >wrong
    assert_fails holdfast migrate --from "$old" --pin-file wrong
    assert_equal "$status" 4
    assert_contains "$output" "token 'ssh': left: the PIN is wrong"
    assert_contains "$output" "token 'second': left: the PIN was wrong for another token"
    assert_equal "$(lockout_count)" 0x1
    assert_equal "$(tpm2_getcap handles-nv-index)" ""
    assert_fails client ssh-keygen -D "$module"

    # One line of standard input serves both tokens.
    run holdfast migrate --from "$old" --pin-file - <pin
    assert_equal "$(grep -c "^token .*: moved" <<<"$output")" 2
}

test_a_second_run_adds_only_what_is_missing() {
    small_store
    migrate
    holdfast rename ec renamed --pin-file pin
    run holdfast migrate --from "$old"
    assert_equal "$status" 0
    assert_contains "$output" "present  private key 'ec'"
    holdfast rename renamed ec --pin-file pin
    assert_same_ssh_keys 1

    old_key ssh later ecc256
    run migrate
    assert_contains "$output" "moved    private key 'later'"
    assert_same_ssh_keys 2
    assert_old_keys_sign
}

# As tpm2-pkcs11 1.9.1 and later keep an AES key that an application gives them.
add_clear_key() {
    sql "INSERT INTO tobjects (tokid, attrs) VALUES (1, '{0: !!int 4, 256: !!int 31, 3: 6b6579,
         2: !!bool false, 17: $(openssl rand -hex 16)}')"
}

test_a_name_alone_does_not_make_a_value_present() {
    small_store
    local user=(--token-label ssh -l -p "$pin")
    echo first >note
    old_pkcs11_tool "${user[@]}" -w note -y data --label note --private
    add_clear_key
    migrate

    sql "DELETE FROM tobjects WHERE id > 2"
    echo second >note
    old_pkcs11_tool "${user[@]}" -w note -y data --label note --private
    add_clear_key
    run migrate --dry-run
    assert_contains "$output" "compare  data object 'note'"
    run migrate
    assert_contains "$output" "moved    data object 'note'"
    assert_contains "$output" "moved    secret key 'key'"

    run migrate
    assert_equal "$status $(grep -c '^  present' <<<"$output")" "0 4"
    assert_equal "$(new_pkcs11_tool "${user[@]}" -O | grep -cE "label: *('note'|key)$")" 4
}

test_keys_never_join_a_token_with_another_pin_or_none() {
    small_store
    holdfast init --label ssh --no-pin --so-pin-file so-pin
    assert_fails migrate
    assert_contains "$output" "a token of that label with another PIN"
    holdfast pin change --new-pin-file so-pin
    assert_fails migrate
    assert_contains "$output" "a token of that label with another PIN"
    assert_fails client ssh-keygen -D "$module"
}

# set_attribute ROW TYPE YAML, or with no YAML removes it.
set_attribute() {
    sql "SELECT attrs FROM tobjects WHERE id = $1" | sed "/? !!int \"$2\"/,/,\$/d" >attrs.yaml
    [[ -z ${3:-} ]] || sed -i "s/^}/? !!int \"$2\" : $3,\n}/" attrs.yaml
    sql "UPDATE tobjects SET attrs = readfile('attrs.yaml') || '' WHERE id = $1"
}

get_attribute() {
    sql "SELECT attrs FROM tobjects WHERE id = $1" | sed -n "/? !!int \"$2\"/{n;s/^ *: //;s/,\$//;p}"
}

test_what_cannot_move_is_listed_with_the_reason() {
    local auth=2399141889 private=2399141891 persistent=2399141893 name
    small_store
    for name in unloadable unopenable linked session; do
        old_key ssh "$name" ecc256
    done
    set_attribute 3 $private "$(get_attribute 1 $private)"
    set_attribute 5 $auth "!!str \"$(printf '%024d:%032d:00' 0 0 | od -An -v -tx1 | tr -d ' \n')\""
    set_attribute 7 $private
    set_attribute 7 $persistent '!!str "81000005"'
    set_attribute 9 1 '!!bool "false"'
    set_attribute 10 1 '!!bool "false"'
    sql "INSERT INTO tobjects (tokid, attrs) VALUES (1, '{[[['), (1, '{0: &a [1], 1: *a}'),
         (1, '{0: !!int 4, 3: 1b5b324a}')"

    assert_fails migrate
    assert_contains "$errors" "keep the old store"
    assert_contains "$output" "left     private key 'unloadable' (row 3): the TPM cannot load it"
    assert_contains "$output" "public key 'unloadable' (row 4): its private key cannot move"
    assert_contains "$output" "'unopenable' (row 5): its encrypted part does not open"
    assert_contains "$output" "'linked' (row 7): it is a link to a persistent handle"
    assert_contains "$output" "ignored  private key 'session'"
    assert_contains "$output" "(row 11): its YAML is damaged"
    assert_contains "$output" "(row 12): its YAML is damaged"
    assert_contains "$output" "secret key '\\x1b[2J' (row 13): the store has neither its value"
    client ssh-keygen -D "$module" >before
    assert_equal "$(cut -d ' ' -f 3 before)" ec
    assert_old_keys_sign
}

test_a_token_that_fails_half_way_leaves_nothing() {
    local auth=2399141889
    small_store
    old_key ssh misfiled ecc256
    old_key ssh last ecc256
    set_attribute 3 $auth "$(get_attribute 1 $auth)"
    # The second key's wrong auth value then locks the TPM before the third is tried.
    tpm2_dictionarylockout --setup-parameters --max-tries 1 --recovery-time 1000 \
        --lockout-recovery-time 1000
    assert_fails migrate
    assert_equal "$status" 5
    assert_lacks "$errors" "recovery code"
    assert_equal "$(new_pkcs11_tool -O)" ""
    assert_equal "$(tpm2_getcap handles-nv-index)" ""
    assert_fails migrate
    assert_contains "$output" "up to 17 minutes"

    tpm2_dictionarylockout --setup-parameters --max-tries 5 --recovery-time 1000 \
        --lockout-recovery-time 1000
    assert_fails migrate
    assert_contains "$output" "'misfiled' (row 3): the TPM refuses the auth value"
    assert_equal "$(client ssh-keygen -D "$module" | cut -d ' ' -f 3 | sort | xargs)" "ec last"
}

test_many_objects_join_a_token_at_once() {
    small_store
    migrate
    sql "WITH RECURSIVE copy(n) AS (SELECT 1 UNION SELECT n + 1 FROM copy WHERE n < 200)
         INSERT INTO tobjects (tokid, attrs) SELECT 1, attrs FROM tobjects, copy WHERE id = 2"
    migrate
    assert_equal "$(new_pkcs11_tool -O | grep -c "Public Key Object")" 201
}

test_only_the_tool_links_libyaml() {
    assert_contains "$(readelf -d "$bin_folder/holdfast")" libyaml
    assert_lacks "$(readelf -d --syms "$module")" yaml
}

test_the_old_rows_cannot_weaken_a_key_and_a_narrowed_one_stays_so() {
    small_store
    set_attribute 1 2 '!!bool "false"'
    # CKM_ECDSA_SHA256 alone, with the zero that an upgrade leaves, as a native array.
    sql "UPDATE tobjects SET attrs = replace(attrs, '\"1073743360\"', '\"77777\"') WHERE id = 1"
    set_attribute 1 1073743360 "!!str \"$(python3 -c \
        'import struct; print(struct.pack("LL", 0x1044, 0).hex())')\""
    migrate
    assert_lacks "$(new_pkcs11_tool -O)" "Private Key"
    new_pkcs11_tool -l -p "$pin" -s -m ECDSA-SHA256 -i pin -o signature
    assert_fails new_pkcs11_tool -l -p "$pin" -s -m ECDSA -i pin -o signature
}

test_the_module_still_asks_for_an_old_always_authenticate_key() {
    small_store
    old_pkcs11_tool --token-label ssh -l -p "$pin" -k --key-type EC:prime256v1 --label asks \
        --id 01 --always-auth
    run migrate
    assert_contains "$output" "the TPM cannot insist on it"
    make_key enforced --always-authenticate
    assert_equal "$(holdfast list --json | jq -c '[.. | objects | select(.reauthentication) |
        {(.label): .reauthentication}] | add | [.ec, .asks, .enforced]')" '["none","module","tpm"]'

    holdfast pubkey asks >asks.pub
    make_askpass
    start_agent
    add_to_agent
    assert_agent_signs asks
    assert_agent_signs asks
    assert_equal "$(grep -c asks prompts)" 2
    echo wrong-pin >answer
    assert_fails ssh-keygen -Y sign -n test -f asks.pub <pin
}

test_another_tpm_is_named_and_costs_no_try() {
    small_store
    ptool init --transient-parent=tpm2-tools-ecc-default
    old_token transient "$pin" 2
    tpm_clear
    assert_fails migrate
    assert_equal "$status" 8
    assert_equal "$(grep -c "left: .*another TPM" <<<"$output")" 2
    assert_equal "$(lockout_count)" 0x0
}

test_a_file_that_is_not_such_a_store_is_refused() {
    small_store
    local file=$old/tpm2_pkcs11.sqlite3 schema
    cp "$file" good
    for schema in 6 10; do
        sql "UPDATE schema SET schema_version = $schema"
        assert_fails migrate
        assert_contains "$errors" "has schema $schema"
    done
    cp good "$file"
    sql "ALTER TABLE tobjects RENAME TO hidden; CREATE VIEW tobjects AS WITH RECURSIVE
         endless(id) AS (SELECT 1 UNION SELECT id + 1 FROM endless)
         SELECT id, 1 AS tokid, '' AS attrs FROM endless"
    assert_fails migrate
    assert_equal "$status" 10
    for content in "$(head -c 6000 good | tr -d '\0')" "some text" ""; do
        printf %s "$content" >"$file"
        assert_fails migrate
        assert_contains "$errors" "not a tpm2-pkcs11 store, or is damaged"
    done
    truncate -s 1G "$file"
    assert_fails migrate
    assert_contains "$errors" "too large"
    [[ ! -e $HOLDFAST_STORE ]]
}

test_the_manual_moves_a_token_in_beside_the_readmes() {
    small_store
    make_key work
    make_askpass
    start_agent
    add_to_agent
    TPM2_PKCS11_STORE=$old follow migrate 'Move the tokens'
    assert_contains "$output" "token 'ssh': moved"
    follow migrate 'Give the keys to ssh-agent'
    as_old ssh-keygen -D "$old_module" >ec.pub
    assert_agent_signs ec
    assert_agent_signs work
}

run_cases "$@"
