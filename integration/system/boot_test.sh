#!/bin/bash
# Boot binding across real boots. UEFI firmware starts a unified kernel image, and both measure what
# they start. systemd's stub hands the guest the signature that systemd-measure made for the image.
# Labels: once long
# shellcheck source=../support/guest.sh
source "$(dirname "$0")/../support/guest.sh"

# make_image SIGNER makes the disk's only boot loader, with its PCR 11 signed by SIGNER.key.
make_image() {
    local stub=$packages/usr/lib/systemd/boot/efi/linuxx64.efi.stub name address size sections=()
    make_initramfs
    local -A parts=([osrel]=osrel [cmdline]=cmdline [pcrpkey]=$1.pem
        [initrd]=initramfs [linux]=$kernel)
    for name in "${!parts[@]}"; do
        sections+=("--$name=${parts[$name]}")
    done
    # The guest has no systemd to mark the phases of its boot, and ":" stands for none.
    /usr/lib/systemd/systemd-measure sign "${sections[@]}" --phase=: --bank=sha256 \
        --tpm2-device="$TPM2TOOLS_TCTI" --private-key="$1.key" --public-key="$1.pem" >signature.json
    parts[pcrsig]=signature.json

    sections=()
    read -r size address < <(objdump -h "$stub" |
        awk '/^ +[0-9]+ / { last = $3 " " $4 } END { print last }')
    address=$((16#$address)) size=$((16#$size))
    for name in osrel cmdline pcrpkey pcrsig initrd linux; do
        address=$(((address + size + 0xfff) & ~0xfff)) size=$(wc -c <"${parts[$name]}")
        sections+=(--add-section ".$name=${parts[$name]}" --change-section-vma ".$name=$address")
    done
    mkdir -p disk/EFI/BOOT
    objcopy "${sections[@]}" "$stub" disk/EFI/BOOT/BOOTX64.EFI
}

# boot SIGNER runs the commands on standard input in a new image. The guest has no disk of its own,
# so its store goes into the next image, and that makes each boot a kernel update.
boot() {
    cat >root/job <<END
#!/bin/bash
mkdir -p /run/systemd && cp /.extra/tpm2-pcr-* /run/systemd
signs() {
    holdfast csr key --token "\$1" --subject /CN=guest >/dev/null
    echo "result: \$1 \$?"
}
{
$(cat)
} 2>&1 | cat
base64 /var/lib/holdfast/holdfast.sqlite3 | sed 's/^/store: /'
END
    chmod +x root/job
    make_image "$1"
    run_guest -machine q35 \
        -drive "if=pflash,format=raw,readonly=on,file=$firmware/OVMF_CODE_4M.fd" \
        -drive if=pflash,format=raw,file=variables \
        -drive if=virtio,format=raw,readonly=on,file=fat:disk
    install -d -m 700 root/var/lib/holdfast
    sed -n 's/^store: //p' guest.log | base64 -d >root/var/lib/holdfast/holdfast.sqlite3
    sed -i '/^store: /d' guest.log
    results=$(sed -n 's/^result: //p' guest.log | paste -sd ,)
}

test_bound_tokens_follow_signed_updates_and_refuse_other_images() {
    local signer firmware results
    make_root ovmf systemd-boot-efi
    firmware=$packages/usr/share/OVMF
    cp "$firmware/OVMF_VARS_4M.fd" variables
    cp so-pin root
    echo ID=guest >osrel
    printf %s "$kernel_options" >cmdline
    for signer in vendor stranger; do
        openssl genrsa 2048 | tee "$signer.key" | openssl pkey -pubout -out "$signer.pem"
    done

    boot vendor <<'END'
token() {
    holdfast init --no-pin --so-pin-file /so-pin --label "$@"
    holdfast keygen key --token "$1"
}
token signed --pcrs 0+7 --pcr-key /run/systemd/tpm2-pcr-public-key.pem
token exact --pcrs boot-loader-code
signs exact
END
    assert_equal "$results" 'exact 0'

    boot vendor <<'END'
signs signed
signs exact
holdfast bind --token exact --so-pin-file /so-pin
signs exact
END
    assert_equal "$results" 'signed 0,exact 14,exact 0'
    assert_contains "$(<guest.log)" 'PCR 4 (boot-loader-code) has changed since'

    boot stranger <<<'signs signed'
    assert_equal "$results" 'signed 14'
    assert_contains "$(<guest.log)" 'PCR 11 (kernel-boot) has a value that the PCR key has not'
}

run_cases "$@"
