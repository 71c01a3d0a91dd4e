#!/bin/bash
# Headless Chromium logs in to a server with a client certificate.
# Labels: once
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
# shellcheck source=../support/browser.sh
source "$(dirname "$0")/../support/browser.sh"
command -v chromium >/dev/null || skip "chromium is not installed"
enter_private_network "$@"

# Chromium refuses to start as root with its sandbox on.
chromium=(chromium)
((EUID != 0)) || chromium+=(--no-sandbox)

# Opens the site, with a profile that chooses a certificate unasked.
browse() {
    mkdir -p profile/Default
    jq -n --arg site "$site,*" \
        '.profile.content_settings.exceptions.auto_select_certificate[$site].setting.filters =
            [{}]' >profile/Default/Preferences
    run client env "TMPDIR=$work" timeout 300 "${chromium[@]}" --headless --disable-gpu \
        --disable-quic --no-first-run --disable-background-networking --disable-component-update \
        --disable-sync --user-data-dir="$work/profile" --dump-dom "$site/"
}

# Starts Chromium once and adds the module, as the manual says.
prepare() {
    serve_site
    holdfast init --label holdfast --no-pin --so-pin-file so-pin
    browse
    eval "$(excerpt nss 'Find the database' sh)"
    export db
    certutil -d "sql:$db" -A -n authority -t C,, -i ca.pem
    follow nss 'Add the module'
}

assert_site_admits() {
    openssl x509 -req -in web.csr -CA ca.pem -CAkey ca.key -out web.pem
    follow nss 'Add the certificate'
    browse
    assert_contains "$output" 'Subject: CN=web'
}

test_an_ecdsa_key_logs_in_once_it_has_its_certificate() {
    prepare
    follow nss 'Log in to a site'
    browse
    assert_lacks "$output" 'Subject:'
    grep 'peer did not return a certificate' server.log
    assert_site_admits
}

test_an_rsa_key_logs_in_where_the_older_database_exists() {
    mkdir -p "$HOME/.pki/nssdb"
    prepare
    holdfast keygen web --type rsa-2048
    holdfast csr web >web.csr
    assert_site_admits
}

run_cases "$@"
