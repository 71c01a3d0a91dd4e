/*
 * A TPM that repeats what swtpm once answered, with a fuzzer's edits. It plays a TPM that is itself
 * broken or hostile: its replies pass the HMAC check and need no decrypting, whatever they hold.
 * The linker puts it in place of the TCTI loader and of those two steps; see CMakeLists.txt.
 */
#pragma once

#include "input.h"

struct recording {
    size_t size;
    struct {
        uint32_t command;
        struct bytes reply;
    } exchanges[256];
};

/* From here on commands go to the simulator, and are noted in `recording` unless that is NULL. */
void replay_record(struct recording *recording);

/* From here on the recording answers. `input` is read for each reply. */
void replay_play(const struct recording *recording, struct input *input);
