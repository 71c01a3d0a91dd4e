#!/bin/bash
# The path that users take: the distribution's kernel, its resource manager and /dev/tpmrm0. guest/
# holds what runs inside.
# Labels: once long
# shellcheck source=../support/guest.sh
source "$(dirname "$0")/../support/guest.sh"

test_the_main_job_works_on_a_real_kernel() {
    local file
    make_root openssh-server
    for file in ssh ssh-add ssh-agent ssh-keygen tpm2 /usr/lib/openssh/ssh-pkcs11-helper; do
        place "$(command -v "$file")"
    done
    for file in "$packages"/usr/sbin/sshd "$packages"/usr/lib/openssh/sshd-*; do
        [[ ! -e $file ]] || place "$file" "${file#"$packages"}"
    done
    install "$source_folder/integration/system/guest/users" root/job
    install "$source_folder/integration/system/guest/cases" root
    make_initramfs
    run_guest -kernel "$kernel" -initrd initramfs -append "$kernel_options"
    assert_equal "$(sed -n 's/^passed: //p' guest.log)" \
        "$(sed -n 's/^case_\([a-z0-9_]*\)().*/\1/p' root/cases)"
}

run_cases "$@"
