# shellcheck shell=bash disable=SC2154
#
# For cases that administer the machine as root, beside clients.sh. Call enter_private_mounts first.

drop_overlays() {
    stop_all
    umount --lazy "${overlaid[@]}" "$work/layers"
}

# overlay_system [FOLDER...] covers /usr, /etc, /var and those folders, so that what the case
# changes there is seen by no other process and ends with the case. It puts a sudo on the PATH.
overlay_system() {
    local folder layer
    [[ ${HOLDFAST_TEST_MOUNTS:-} == private ]] || fail "call enter_private_mounts first"
    mkdir -p "$work"/{bin,layers}
    mount -t tmpfs layers "$work/layers"
    overlaid=()
    trap drop_overlays EXIT
    for folder in /usr /etc /var "$@"; do
        layer=$work/layers$folder
        mkdir -p "$layer"/{upper,work}
        mount -t overlay -o "lowerdir=$folder,upperdir=$layer/upper,workdir=$layer/work" overlay \
            "$folder" || skip "this machine allows no overlay"
        overlaid=("$folder" "${overlaid[@]}")
    done
    # Other modules could reach a real TPM or card.
    rm -f /usr/share/p11-kit/modules/* /etc/pkcs11/modules/*
    printf '#!/bin/sh\nexec "$@"\n' >"$work/bin/sudo"
    chmod +x "$work/bin/sudo"
    export PATH=$work/bin:$PATH:/usr/sbin:/sbin
}
