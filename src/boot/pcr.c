#include "boot/pcr.h"

#include <stdio.h>

static const struct {
    const char *name;
    const char *cause;
} pcrs[PCR_COUNT] = {
    [0] = {"platform-code", "the firmware was updated"},
    [1] = {"platform-config", "a setting of the firmware or a part of the hardware was changed"},
    [2] = {"external-code", "a card with firmware of its own was added, removed or updated"},
    [3] = {"external-config", "a card or its settings were changed"},
    [4] = {"boot-loader-code", "the boot loader or the kernel was updated, or another was booted"},
    [5] = {"boot-loader-config", "the partitions or the boot loader's settings were changed"},
    [6] = {"host-platform", "the machine woke from hibernation, or its firmware was updated"},
    [7] = {"secure-boot-policy",
           "Secure Boot was turned on or off, its lists of keys (db, dbx) or shim were updated, "
           "or another system was booted"},
    [8] = {NULL, "GRUB ran other commands, as it can at any boot, or the kernel's command line was "
                 "changed"},
    [9] = {"kernel-initrd", "the kernel or the initrd was updated, or GRUB's grubenv has changed"},
    [10] = {"ima", "the kernel has measured another file, as it does all the time"},
    [11] = {"kernel-boot", "the kernel image was updated, or the boot is in another phase"},
    [12] = {"kernel-config", "the kernel's command line or its credentials were changed"},
    [13] = {"sysexts", "a system extension was added, removed or updated"},
    [14] = {"shim-policy", "a machine owner key was enrolled or removed, or shim was updated"},
    [15] = {"system-identity", "the machine's id or its encrypted disks were changed"},
    [16] = {"debug", NULL},
    [23] = {"application-support", NULL},
};

const char *pcr_name(uint32_t pcr)
{
    return pcr < PCR_COUNT ? pcrs[pcr].name : NULL;
}

struct pcr_title pcr_title(uint32_t pcr)
{
    struct pcr_title title;
    if (pcr_name(pcr))
        (void)snprintf(title.text, sizeof title.text, "PCR %u (%s)", pcr, pcr_name(pcr));
    else
        (void)snprintf(title.text, sizeof title.text, "PCR %u", pcr);
    return title;
}

const char *pcr_likely_cause(uint32_t pcr)
{
    return pcr < PCR_COUNT && pcrs[pcr].cause ? pcrs[pcr].cause
                                              : "a program has extended or reset it";
}
