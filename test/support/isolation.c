/* Runs before every test program, so that none can reach the user's TPM, store, agent or home. */
#include <stdlib.h>

static const char *const dropped[] = {
    "HOLDFAST_PROMPT",          "SSH_AUTH_SOCK", "SSH_ASKPASS",
    "SSH_ASKPASS_REQUIRE",      "DISPLAY",       "WAYLAND_DISPLAY",
    "DBUS_SESSION_BUS_ADDRESS", "XDG_DATA_HOME", "XDG_CONFIG_HOME",
    "XDG_RUNTIME_DIR",          "OPENSSL_CONF",  "TSS2_LOG",
    "TPM2_PKCS11_STORE",
};

static const char *const dead_ends[][2] = {
    {"HOME", "/dev/null/home"},
    {"HOLDFAST_STORE", "/dev/null/store"},
    {"HOLDFAST_TCTI", "swtpm:path=/dev/null/tpm"},
    {"TPM2TOOLS_TCTI", "swtpm:path=/dev/null/tpm"},
    {"HOLDFAST_ASKPASS", "/bin/false"},
    {"HOLDFAST_TEST_ISOLATED", "1"},
};

__attribute__((constructor)) static void isolate(void)
{
    /* A test that runs itself again has chosen its child's environment. */
    if (getenv("HOLDFAST_TEST_ISOLATED"))
        return;
    for (size_t i = 0; i < sizeof dropped / sizeof *dropped; i++)
        unsetenv(dropped[i]);
    for (size_t i = 0; i < sizeof dead_ends / sizeof *dead_ends; i++)
        if (setenv(dead_ends[i][0], dead_ends[i][1], 1) != 0)
            abort();
}
