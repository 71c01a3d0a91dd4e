# shellcheck shell=bash
#
# A machine under qemu: the distribution's kernel, swtpm as its TPM, and no network. Its files are
# in the folder `root`. It runs /job there as root, and what that prints goes to guest.log.

# shellcheck source=../support/lib.sh
source "$(dirname "${BASH_SOURCE[0]}")/lib.sh"

# shellcheck disable=SC2034 # for the tests
kernel_options='console=ttyS0 quiet panic=-1 mitigations=off cryptomgr.notests'
chip_options=() # for swtpm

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

# make_root PACKAGE... gives the guest a shell and Holdfast. It unpacks the kernel and these packages,
# and sets $packages to where their files are and $kernel to the kernel's.
make_root() {
    [[ $(uname -m) == x86_64 ]] || skip "the guest runs this machine's programs, and is x86-64"
    [[ -z $sanitizer_runtime ]] || skip "the guest has no sanitizer runtime"
    kernel=$(kernel_package)
    packages=$(unpack "$kernel" busybox-static "$@")
    kernel=$packages/boot/vmlinuz-${kernel#linux-image-}
    mkdir -p root/{dev,proc,sys,tmp,etc,usr/{bin,sbin,lib,lib64}}
    ln -s usr/{bin,sbin,lib,lib64} root
    place "$(find "$packages"/{,usr/}bin/busybox -print -quit 2>/dev/null || true)" /usr/bin/busybox
    place "$(command -v bash)"
    place "$(pkg-config --variable=libdir tss2-tctildr)/libtss2-tcti-device.so.0"
    place "$bin_folder/holdfast" /usr/bin/holdfast
    place "$module" "${module#"$stage"}"
    install "$source_folder/integration/system/guest/init" root
}

make_initramfs() {
    (cd root && find . | usr/bin/busybox cpio -o -H newc -R 0:0) >initramfs
}

# run_guest QEMU-OPTION... runs the machine until it turns itself off. The TPM is the same each time.
run_guest() {
    mkdir -p chip
    rm -f chip/control
    spawn chip swtpm socket --tpm2 "${chip_options[@]}" --tpmstate "dir=$work/chip" \
        --ctrl "type=unixio,path=$work/chip/control"
    await chip test -S chip/control
    timeout --foreground 800 qemu-system-x86_64 -accel tcg -m 512 -nodefaults -nic none \
        -display none -no-reboot -serial file:kernel.log -serial file:guest.log \
        -chardev socket,id=chip,path=chip/control -tpmdev emulator,id=tpm,chardev=chip \
        -device tpm-tis,tpmdev=tpm "$@"
    stop chip
    sed -i 's/\r$//' guest.log
}
