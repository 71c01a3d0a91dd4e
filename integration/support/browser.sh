# shellcheck shell=bash disable=SC2034,SC2154
#
# What the tests of browsers share, beside tls.sh.

# enter_private_network "$@" runs the script again in a network that has only loopback, since no
# setting keeps a browser from every other host. The user stays the same, and has rights there only
# until loopback is up.
enter_private_network() {
    [[ -z ${HOLDFAST_TEST_NETWORK:-} ]] || return 0
    local unshare=(unshare --net)
    ((EUID == 0)) || unshare+=(--map-current-user --keep-caps)
    "${unshare[@]}" true || skip "this machine allows no network namespace"
    # shellcheck disable=SC2016 # the inner shell expands them
    HOLDFAST_TEST_NETWORK=private exec "${unshare[@]}" sh -ec '
        PATH=$PATH:/usr/sbin:/sbin ip link set lo up
        exec setpriv --inh-caps -all --ambient-caps -all bash "$@"' - "$0" "$@"
}

# Starts a site that demands a client certificate, and sets $site to its address.
serve_site() {
    make_authority
    # Firefox refuses an authority's own certificate as a site's.
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -keyout site.key \
        -CA ca.pem -CAkey ca.key -subj /CN=site -addext subjectAltName=IP:127.0.0.1 \
        -addext basicConstraints=CA:FALSE -out site.pem
    serve -cert site.pem -key site.key -Verify 1 -verify_return_error -CAfile ca.pem
    site=https://$host:$port
}
