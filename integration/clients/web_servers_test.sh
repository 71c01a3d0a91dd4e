#!/bin/bash
# Debian's nginx and Apache load a key from root's store, then fork workers that run as www-data.
# Labels: once
# shellcheck source=../support/tls.sh
source "$(dirname "$0")/../support/tls.sh"
# shellcheck source=../support/overlay.sh
source "$(dirname "$0")/../support/overlay.sh"
((EUID == 0)) || skip "only root's servers change user"
enter_private_mounts "$@"

store=/var/lib/holdfast

# Gives root an empty store, and the TPM to the group tss, as on a new machine.
prepare_machine() {
    packages=$(unpack nginx apache2-bin libapr1 libaprutil1)
    overlay_system
    rm -rf "$store" ~www-data/.local
    groupadd --force --system tss
    usermod --groups '' www-data
    echo "module: $module" >/usr/share/p11-kit/modules/holdfast.module
    unset HOLDFAST_STORE HOLDFAST_LOG
    chmod 711 "$work"
    chgrp -R tss tpm
    chmod -R g+rwX,o= tpm
    mkdir -p etc/ssl
    make_authority
    port=$(free_port)
    export host=web.test
}

certify_server() {
    openssl x509 -req -in web.csr -CA ca.pem -CAkey ca.key -copy_extensions copy \
        -out etc/ssl/web.pem
}

make_server_key() {
    prepare_machine
    follow tls "Keep a web server's key"
    certify_server
}

is_listening() {
    [[ $(ss --no-header --listening --tcp "sport = $port") ]]
}

# start_nginx [SED-SCRIPT], where the script edits the recipe.
# As Debian's service does, this lets the master load the key and then fork into the background.
# The TPM's address is passed on only so that no worker can fall back on the machine's.
start_nginx() {
    openssl req -x509 -newkey rsa:2048 -noenc -keyout other.key -CA ca.pem -CAkey ca.key \
        -subj /CN=other.test -out other.pem
    cat >nginx.conf <<END
$(excerpt tls nginx nginx | head -n 1)
user www-data;
env HOLDFAST_TCTI;
pid $work/nginx.pid;
events {}
http {
    access_log off;
    server {
        listen 127.0.0.1:$port ssl;
        ssl_protocols TLSv1.2 TLSv1.3;
        include site.conf;
        return 200 'served by nginx';
    }
    server {
        listen 127.0.0.1:$port ssl;
        server_name other.test;
        ssl_certificate other.pem;
        ssl_certificate_key other.key;
        return 200 'served by nginx with a key in a file';
    }
}
END
    excerpt tls nginx nginx | sed "1d; ${1:-}" >site.conf
    mkdir -p /var/lib/nginx
    [[ -v nginx ]] || nginx=("$packages/usr/sbin/nginx")
    printf '#!/bin/bash\nexec %s -c %q -e %q "$@"\n' "${nginx[*]@Q}" "$work/nginx.conf" \
        "$work/errors.log" >bin/nginx
    chmod +x bin/nginx
    nginx
    await swtpm test -s nginx.pid
    # shellcheck disable=SC2016 # the inner shell expands it
    spawn server bash -c 'trap "kill $(<nginx.pid); exit" TERM; while sleep 0.1; do :; done'
    await server is_listening
}

start_apache() {
    local name
    for name in mpm_event authz_core ssl; do
        echo "LoadModule ${name}_module $packages/usr/lib/apache2/modules/mod_$name.so"
    done >apache.conf
    cat >>apache.conf <<END
User www-data
Group www-data
ServerName $host
ServerLimit 1
StartServers 1
MaxRequestWorkers 25
Listen 127.0.0.1:$port
PidFile apache.pid
DefaultRuntimeDir $work
ErrorLog errors.log
DocumentRoot $work/site
<VirtualHost *>
$(excerpt tls Apache apache)
</VirtualHost>
END
    install -d -m 755 site
    echo 'served by Apache' | install -m 644 /dev/stdin site/page
    spawn server env "LD_LIBRARY_PATH=$(echo "$packages"/usr/lib/*-linux-*)" \
        setsid "$packages/usr/sbin/apache2" -d "$work" -f apache.conf -D FOREGROUND
    await server is_listening
}

fetch() {
    curl --silent --show-error --noproxy '*' --max-time 60 --cacert ca.pem \
        --resolve "$host:$port:127.0.0.1" "$@" "https://$host:$port/page"
}

assert_serves() {
    assert_contains "$(fetch --tlsv1.3)" 'served by'
    assert_contains "$(fetch --tls-max 1.2)" 'served by'
}

# assert_refuses CAUSE. curl's 35 is a failed handshake, and its 28 would be a hang.
assert_refuses() {
    local _
    for _ in first second; do
        run fetch
        assert_equal "$status" 35
    done
    assert_contains "$(grep '^holdfast: error: ' errors.log)" "$1"
    assert_lacks "$(<errors.log)" 'exit signal'
    assert_lacks "$(<errors.log)" 'exited on signal'
}

workers() {
    pgrep --parent "$1" || true
}

# workers_replaced MASTER OLD-WORKER
workers_replaced() {
    [[ $(workers "$1") && $(workers "$1") != *"$2"* ]]
}

reload_nginx() {
    local master worker
    master=$(<nginx.pid)
    worker=$(workers "$master")
    follow tls nginx
    await server workers_replaced "$master" "$worker"
}

test_nginx_follows_the_recipe_and_takes_a_new_key_at_a_reload() {
    make_server_key
    follow tls 'Let the workers use the key'
    start_nginx
    assert_serves
    reload_nginx
    assert_serves
    host=other.test assert_serves

    holdfast keygen next --type rsa-2048
    holdfast csr next --san "DNS:$host" >web.csr
    certify_server
    sed -i 's/object=web/object=next/' site.conf
    reload_nginx
    assert_serves
    assert_contains "$(fetch --write-out '%{certs}')" 'CN = next'
    assert_equal "$(grep -v '\[notice\]' errors.log)" ''
}

test_apache_follows_the_recipe_and_survives_a_graceful_restart() {
    local worker
    make_server_key
    follow tls 'Let the workers use the key'
    start_apache
    assert_serves
    worker=$(workers "$(<apache.pid)")
    kill -USR1 "$(<apache.pid)"
    await server workers_replaced "$(<apache.pid)" "$worker"
    assert_serves
    assert_lacks "$(<errors.log)" holdfast:
}

test_a_store_that_is_given_to_the_workers_serves_with_a_pin() {
    prepare_machine
    make_token
    make_key web
    holdfast csr web --san "DNS:$host" --pin-file pin >web.csr
    certify_server
    chown -R www-data: "$store"
    usermod --append --groups tss www-data
    start_nginx "s/token=web/pin-value=$pin/"
    assert_serves
    reload_nginx
    assert_serves
}

# The token is not in the first slot, which even an empty store shows.
test_nginx_refuses_at_once_and_says_why_until_the_workers_have_their_rights() {
    prepare_machine
    make_token
    follow tls "Keep a web server's key"
    certify_server
    start_nginx
    assert_refuses "who may not read the store $store/"

    chmod -R o+rX "$store"
    : >errors.log
    reload_nginx
    assert_refuses TPM

    follow tls 'Let the workers use the key'
    reload_nginx
    assert_serves
}

# Its libp11 checks each session that it takes from its pool.
test_debian_13s_nginx_refuses_at_once_and_then_serves() {
    use_debian_13 nginx nginx openssl libengine-pkcs11-openssl p11-kit-modules
    mv "$(command -v nginx)" nginx-13
    cat "$debian_13_libraries/../../../etc/ssl/openssl.cnf" >openssl.cnf
    excerpt tls 'On Debian 13' ini >>openssl.cnf
    nginx=(env "OPENSSL_CONF=$work/openssl.cnf" "OPENSSL_ENGINES=$debian_13_libraries/engines-3"
        "PKCS11_MODULE_PATH=$debian_13_libraries/p11-kit-proxy.so" "$work/nginx-13")
    make_server_key
    start_nginx
    assert_refuses "who may not read the store $store/"
    follow tls 'Let the workers use the key'
    reload_nginx
    assert_serves
    host=other.test assert_serves
}

test_apache_refuses_at_once_and_says_why_with_a_store_that_it_cannot_read() {
    make_server_key
    start_apache
    assert_refuses "who may not read the store $store/"
}

run_cases "$@"
