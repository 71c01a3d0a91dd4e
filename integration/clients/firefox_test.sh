#!/bin/bash
# Firefox, which brings its own SQLite and NSS, asks for the PIN and logs in to a server with a
# client certificate.
# Labels: once
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
# shellcheck source=../support/browser.sh
source "$(dirname "$0")/../support/browser.sh"
command -v firefox-esr >/dev/null || skip "firefox-esr is not installed"
enter_private_network "$@"

# The profile chooses a certificate unasked, and calls no other host.
make_profile() {
    export db=$work/profile
    mkdir "$db"
    sed 's/.*/user_pref(&);/' >"$db/user.js" <<END
"security.default_personal_cert", "Select Automatically"
"marionette.port", 0
"app.normandy.enabled", false
"app.update.enabled", false
"browser.region.network.url", ""
"browser.safebrowsing.malware.enabled", false
"browser.safebrowsing.phishing.enabled", false
"browser.startup.page", 0
"datareporting.healthreport.uploadEnabled", false
"datareporting.policy.dataSubmissionEnabled", false
"extensions.update.enabled", false
"media.gmp-manager.updateEnabled", false
"network.captive-portal-service.enabled", false
"network.connectivity-service.enabled", false
"network.dns.disabled", true
"network.proxy.type", 0
"network.trr.mode", 5
"toolkit.telemetry.enabled", false
"toolkit.telemetry.unified", false
END
    certutil -d "sql:$db" -N --empty-password
    certutil -d "sql:$db" -A -n authority -t C,, -i ca.pem
}

# browse PIN...
browse() {
    spawn firefox "${as_client[@]}" "TMPDIR=$work" MOZ_CRASHREPORTER_DISABLE=1 \
        MOZ_REMOTE_ALLOW_SYSTEM_ACCESS=1 DBUS_{SESSION,SYSTEM}_BUS_ADDRESS=disabled: \
        firefox-esr --headless --no-remote --marionette --profile "$db"
    await firefox test -s "$db/MarionetteActivePort"
    run python3 "$source_folder/integration/clients/firefox_user.py" \
        "$(<"$db/MarionetteActivePort")" "$site/" "$@"
    assert_equal "$status" 0
}

test_firefox_asks_again_after_a_wrong_pin_and_logs_in() {
    serve_site
    make_profile
    follow_readme
    follow nss 'Add the module'
    follow nss 'Log in to a site'
    openssl x509 -req -in web.csr -CA ca.pem -CAkey ca.key -out web.pem
    follow nss 'Add the certificate'
    browse wrong-pin "$pin"
    assert_contains "$output" 'Subject: CN=web'
    assert_equal "$(grep -c '^asked: .*holdfast' <<<"$output")" 2
}

run_cases "$@"
