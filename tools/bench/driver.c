/* Usage: bench-driver MODULE WORK ROUNDS KEYS. Times one kind of work on any PKCS #11 module. */
#include "driver.h"

#include <dlfcn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

struct driver driver;

void driver_load(void)
{
    CK_SLOT_ID slots[16];
    CK_ULONG length = sizeof slots / sizeof slots[0];
    CK_C_GetFunctionList get_list = NULL;
    void *module = dlopen(driver.path, RTLD_NOW);
    void *symbol = module ? dlsym(module, "C_GetFunctionList") : NULL;
    if (!symbol) {
        fprintf(stderr, "%s\n", dlerror());
        exit(EXIT_FAILURE);
    }
    memcpy(&get_list, &symbol, sizeof get_list);
    MUST(get_list(&driver.api));
    MUST(driver.api->C_Initialize(&(CK_C_INITIALIZE_ARGS){.flags = CKF_OS_LOCKING_OK}));
    MUST(driver.api->C_GetSlotList(CK_TRUE, slots, &length));
    MUST(length == 0);
    driver.slot = slots[0];
}

void driver_log_in(void)
{
    driver_load();
    MUST(driver.api->C_OpenSession(driver.slot, CKF_SERIAL_SESSION | CKF_RW_SESSION, NULL, NULL,
                                   &driver.session));
    MUST(driver.api->C_Login(driver.session, CKU_USER, BENCH_PIN));
}

int main(int argc, char **argv)
{
    const struct work *work = works;
    while (argc == 5 && work->name && strcmp(work->name, argv[2]) != 0)
        work++;
    if (argc != 5 || !work->name) {
        fprintf(stderr, "usage: %s MODULE WORK ROUNDS KEYS\nworks:", argv[0]);
        for (work = works; work->name; work++)
            fprintf(stderr, " %s", work->name);
        fputc('\n', stderr);
        return EXIT_FAILURE;
    }
    driver.path = argv[1];
    driver.keys = parse_count(argv[4]);
    if (work->prepare)
        work->prepare();
    measure(work->step, parse_count(argv[3]));
    if (driver.api)
        MUST(driver.api->C_Finalize(NULL));
    return EXIT_SUCCESS;
}
