#!/bin/bash
# The path that users take: the distribution's kernel, its resource manager and /dev/tpmrm0. The
# kernel runs under qemu, with swtpm as its TPM and no network; guest/ holds what runs inside.
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

guest_programs=(bash ssh ssh-add ssh-agent ssh-keygen tpm2 /usr/lib/openssh/ssh-pkcs11-helper)

kernel_package() {
    local family
    for family in linux-image-amd64 linux-image-virtual; do
        grep -om1 'linux-image-[0-9].*' <(apt-cache depends "$family" 2>/dev/null) && return
    done
    fail "apt knows of no kernel; run apt-get update"
}

# place FILE [PATH] copies a program or a library into the guest, with the libraries that it needs.
place() {
    local library
    install -D "$1" "root${2:-$1}"
    for library in $(ldd "$1" 2>/dev/null | grep -o '/[^ ]*' || true); do
        [[ -e root$library ]] || install -D "$library" "root$library"
    done
}

make_root() {
    local file packages=$1
    mkdir -p root/{dev,proc,sys,tmp,etc,usr/{bin,sbin,lib,lib64}}
    ln -s usr/{bin,sbin,lib,lib64} root
    for file in "${guest_programs[@]}"; do
        place "$(command -v "$file")"
    done
    place "$(pkg-config --variable=libdir tss2-tctildr)/libtss2-tcti-device.so.0"
    place "$bin_folder/holdfast" /usr/bin/holdfast
    place "$module" "${module#"$stage"}"
    for file in "$packages"/usr/sbin/sshd "$packages"/usr/lib/openssh/sshd-*; do
        [[ ! -e $file ]] || place "$file" "${file#"$packages"}"
    done
    place "$busybox" /usr/bin/busybox
    install "$source_folder"/integration/system/guest/{init,cases} root
    (cd root && find . | "$busybox" cpio -o -H newc -R 0:0) >initramfs
}

boot() {
    mkdir chip
    spawn chip swtpm socket --tpm2 --tpmstate "dir=$work/chip" \
        --ctrl "type=unixio,path=$work/chip/control"
    await chip test -S chip/control
    timeout --foreground 800 qemu-system-x86_64 -accel tcg -m 512 -nodefaults -nic none \
        -display none -no-reboot -serial file:kernel.log -serial file:guest.log \
        -chardev socket,id=chip,path=chip/control -tpmdev emulator,id=tpm,chardev=chip \
        -device tpm-tis,tpmdev=tpm -kernel "$1" -initrd initramfs \
        -append 'console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests'
}

test_the_main_job_works_on_a_real_kernel() {
    [[ $(uname -m) == x86_64 ]] || skip "the guest runs this machine's programs, and is x86-64"
    [[ -z $sanitizer_runtime ]] || skip "the guest has no sanitizer runtime"
    local kernel packages busybox
    kernel=$(kernel_package)
    packages=$(unpack "$kernel" busybox-static openssh-server)
    busybox=$(find "$packages"/{,usr/}bin/busybox -print -quit 2>/dev/null || true)
    make_root "$packages"
    boot "$packages/boot/vmlinuz-${kernel#linux-image-}"
    assert_equal "$(tr -d '\r' <guest.log | sed -n 's/^passed: //p')" \
        "$(sed -n 's/^case_\([a-z0-9_]*\)().*/\1/p' root/cases)"
}

run_cases "$@"
