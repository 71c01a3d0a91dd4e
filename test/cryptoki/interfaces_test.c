#include <stdio.h>

#include "cryptoki/scenes.h"

/* The number of functions in each version's table, from the standard's headers. */
enum {
    FUNCTIONS_2_40 = 68,
    FUNCTIONS_3_0 = 92,
    FUNCTIONS_3_2 = 104,
};

static const CK_VERSION VERSIONS[] = {{3, 2}, {3, 1}, {3, 0}, {2, 40}};

typedef CK_RV any_fn(CK_ULONG, CK_ULONG, CK_ULONG, CK_ULONG, CK_ULONG, CK_ULONG, CK_ULONG, CK_ULONG,
                     CK_ULONG, CK_ULONG);

struct raw_table {
    CK_VERSION version;
    any_fn *functions[FUNCTIONS_3_2];
};

static void *table_of(CK_VERSION version)
{
    CK_INTERFACE *interface = NULL;
    assert_ok(C_GetInterface((CK_UTF8CHAR *)"PKCS 11", &version, &interface, 0));
    return interface->pFunctionList;
}

static CK_RV call_with_zeros(size_t position, CK_ULONG first)
{
    const struct raw_table *table = table_of(VERSIONS[0]);
    return table->functions[position](first, 0, 0, 0, 0, 0, 0, 0, 0, 0);
}

static void the_function_list_says_2_40(UNUSED void **state)
{
    CK_FUNCTION_LIST *list = NULL;
    assert_ok(C_GetFunctionList(&list));
    assert_memory_equal(&list->version, &((CK_VERSION){2, 40}), sizeof(CK_VERSION));
    assert_ptr_equal(list, table_of((CK_VERSION){2, 40}));
    assert_rv(C_GetFunctionList(NULL), CKR_ARGUMENTS_BAD);
}

static void the_interface_list_has_four_versions_newest_first(UNUSED void **state)
{
    CK_INTERFACE list[5];
    CK_ULONG length = 0;
    assert_rv(C_GetInterfaceList(list, NULL), CKR_ARGUMENTS_BAD);
    assert_ok(C_GetInterfaceList(NULL, &length));
    assert_int_equal(length, 4);
    length = 3;
    assert_rv(C_GetInterfaceList(list, &length), CKR_BUFFER_TOO_SMALL);
    assert_int_equal(length, 4);
    length = 5;
    assert_ok(C_GetInterfaceList(list, &length));
    assert_int_equal(length, 4);
    for (size_t i = 0; i < LENGTH(VERSIONS); i++) {
        assert_string_equal((const char *)list[i].pInterfaceName, "PKCS 11");
        assert_memory_equal(list[i].pFunctionList, &VERSIONS[i], sizeof(CK_VERSION));
    }
}

static void the_default_interface_is_3_2(UNUSED void **state)
{
    CK_INTERFACE *interface = NULL;
    assert_ok(C_GetInterface(NULL, NULL, &interface, 0));
    assert_ptr_equal(interface->pFunctionList, table_of((CK_VERSION){3, 2}));
    assert_ok(C_GetInterface((CK_UTF8CHAR *)"PKCS 11", NULL, &interface, 0));
    assert_ptr_equal(interface->pFunctionList, table_of((CK_VERSION){3, 2}));
}

static void other_names_versions_and_fork_safety_are_refused(UNUSED void **state)
{
    CK_INTERFACE *interface = NULL;
    assert_rv(C_GetInterface((CK_UTF8CHAR *)"Vendor NSS FIPS Interface", NULL, &interface, 0),
              CKR_ARGUMENTS_BAD);
    assert_rv(C_GetInterface(NULL, &(CK_VERSION){3, 9}, &interface, 0), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetInterface(NULL, NULL, &interface, CKF_INTERFACE_FORK_SAFE), CKR_ARGUMENTS_BAD);
    assert_rv(C_GetInterface(NULL, NULL, NULL, 0), CKR_ARGUMENTS_BAD);
    assert_null(interface);
}

/* As OpenSC's pkcs11-spy does. */
static void a_caller_may_put_its_own_table_into_an_interface(UNUSED void **state)
{
    static CK_FUNCTION_LIST own = {.version = {9, 9}};
    for (size_t i = 0; i < LENGTH(VERSIONS); i++) {
        CK_VERSION version = VERSIONS[i];
        CK_INTERFACE *interface = NULL;
        const void *table = table_of(version);
        assert_ok(C_GetInterface(NULL, &version, &interface, 0));
        interface->pFunctionList = &own;
        assert_ptr_equal(table_of(version), table);
    }
}

static void each_table_reports_its_own_version(UNUSED void **state)
{
    assert_ok(C_Initialize(NULL));
    for (size_t i = 0; i < LENGTH(VERSIONS); i++) {
        const CK_FUNCTION_LIST *list = table_of(VERSIONS[i]);
        CK_INFO info;
        assert_ok(list->C_GetInfo(&info));
        assert_memory_equal(&info.cryptokiVersion, &VERSIONS[i], sizeof(CK_VERSION));
        assert_memory_equal(info.manufacturerID, "Holdfast                        ", 32);
    }
    assert_ok(C_Finalize(NULL));
}

static CK_ULONG count_found(const CK_FUNCTION_LIST *list, CK_ATTRIBUTE *wanted, CK_ULONG length)
{
    CK_OBJECT_HANDLE objects[8];
    CK_ULONG found = 0;
    assert_ok(list->C_FindObjectsInit(fixture.session, wanted, length));
    assert_ok(list->C_FindObjects(fixture.session, objects, LENGTH(objects), &found));
    assert_ok(list->C_FindObjectsFinal(fixture.session));
    return found;
}

static void version_2_40_finds_profiles_only_by_their_class(UNUSED void **state)
{
    new_object(fixture.session, TEMPLATE(NUMBER(CKA_CLASS, CKO_DATA), YES(CKA_TOKEN)));
    for (size_t i = 0; i < LENGTH(VERSIONS); i++) {
        const CK_FUNCTION_LIST *list = table_of(VERSIONS[i]);
        const bool has_profiles = VERSIONS[i].major >= 3;
        assert_int_equal(count_found(list, NO_TEMPLATE), has_profiles ? 5 : 1);
        assert_int_equal(count_found(list, TEMPLATE(YES(CKA_TOKEN))), has_profiles ? 5 : 1);
        assert_int_equal(count_found(list, TEMPLATE(NUMBER(CKA_PROFILE_ID, 1))), has_profiles);
        assert_int_equal(count_found(list, TEMPLATE(NUMBER(CKA_CLASS, CKO_PROFILE))), 4);
    }
}

static void the_functions_of_3_x_are_where_the_standard_has_them(UNUSED void **state)
{
    assert_int_equal(sizeof(struct function_list_3), sizeof(struct raw_table));
    const struct raw_table *table = table_of(VERSIONS[0]);
    const struct {
        size_t position;
        void (*function)(void);
    } places[] = {
        {FUNCTIONS_2_40 - 1, (void (*)(void))C_WaitForSlotEvent},
        {FUNCTIONS_2_40, (void (*)(void))C_GetInterfaceList},
        {FUNCTIONS_2_40 + 1, (void (*)(void))C_GetInterface},
        {FUNCTIONS_2_40 + 2, (void (*)(void))C_LoginUser},
        {FUNCTIONS_2_40 + 3, (void (*)(void))C_SessionCancel},
        {FUNCTIONS_3_0, (void (*)(void))C_EncapsulateKey},
        {FUNCTIONS_3_0 + 1, (void (*)(void))C_DecapsulateKey},
    };
    for (size_t i = 0; i < LENGTH(places); i++)
        assert_true((void (*)(void))table->functions[places[i].position] == places[i].function);
}

#define POSITION(name) (offsetof(CK_FUNCTION_LIST, name) / sizeof(any_fn *) - 1)

static bool works_uninitialised(size_t position)
{
    return position == POSITION(C_Initialize) || position == POSITION(C_GetFunctionList) ||
           position == FUNCTIONS_2_40 || position == FUNCTIONS_2_40 + 1;
}

static void every_other_function_wants_c_initialize_first(UNUSED void **state)
{
    for (size_t i = 0; i < FUNCTIONS_3_2; i++)
        if (!works_uninitialised(i))
            assert_rv(call_with_zeros(i, 0), CKR_CRYPTOKI_NOT_INITIALIZED);
}

static bool is_unsupported(size_t position)
{
    return position == POSITION(C_WaitForSlotEvent) ||
           (position >= FUNCTIONS_2_40 + 4 && position < FUNCTIONS_3_0) ||
           position >= FUNCTIONS_3_0 + 2;
}

static void a_bad_session_handle_comes_before_bad_arguments(UNUSED void **state)
{
    assert_ok(C_Initialize(NULL));
    for (size_t i = POSITION(C_InitPIN); i < FUNCTIONS_3_2; i++) {
        if (i == POSITION(C_OpenSession) || i == POSITION(C_CloseAllSessions))
            assert_rv(call_with_zeros(i, 4711), CKR_SLOT_ID_INVALID);
        else if (is_unsupported(i))
            assert_rv(call_with_zeros(i, 4711), CKR_FUNCTION_NOT_SUPPORTED);
        else if (!works_uninitialised(i))
            assert_rv(call_with_zeros(i, 4711), CKR_SESSION_HANDLE_INVALID);
    }
    assert_ok(C_Finalize(NULL));
}

static CK_RV create_stub(UNUSED void **mutex)
{
    return CKR_GENERAL_ERROR;
}

static CK_RV use_stub(UNUSED void *mutex)
{
    return CKR_GENERAL_ERROR;
}

static void initialising_checks_the_locking_arguments(UNUSED void **state)
{
    CK_C_INITIALIZE_ARGS arguments = {.CreateMutex = create_stub, .flags = CKF_OS_LOCKING_OK};
    assert_rv(C_Initialize(&arguments), CKR_ARGUMENTS_BAD);
    arguments = (CK_C_INITIALIZE_ARGS){create_stub, use_stub, use_stub, use_stub, 0, NULL};
    assert_rv(C_Initialize(&arguments), CKR_CANT_LOCK);
    arguments.flags = CKF_OS_LOCKING_OK | CKF_LIBRARY_CANT_CREATE_OS_THREADS;
    assert_ok(C_Initialize(&arguments));
    assert_rv(C_Initialize(NULL), CKR_CRYPTOKI_ALREADY_INITIALIZED);
    assert_rv(C_Finalize(&arguments), CKR_ARGUMENTS_BAD);
    assert_ok(C_Finalize(NULL));
    assert_rv(C_Finalize(NULL), CKR_CRYPTOKI_NOT_INITIALIZED);
}

static void settings_in_the_reserved_argument_are_tolerated(UNUSED void **state)
{
    char settings[] = "configdir='sql:.'";
    assert_ok(C_Initialize(&(CK_C_INITIALIZE_ARGS){.pReserved = settings}));
    assert_ok(C_Finalize(NULL));
}

/* Runs nm on the module, and gives its list of names. */
static FILE *list_exports(void)
{
    const char *script =
        write_script("symbols", "nm -D -j --without-symbol-versions \"$@\" >names");
    assert_int_equal(child_run(COMMAND(script, "--defined-only", MODULE_PATH)), 0);
    FILE *names = fopen(scratch_path("names"), "re");
    assert_non_null(names);
    return names;
}

static void the_module_exports_its_entry_points_and_nothing_else(UNUSED void **state)
{
    FILE *names = list_exports();
    size_t exported = 0;
    for (char name[256]; fgets(name, sizeof name, names); exported++)
        if (strncmp(name, "C_", 2) != 0)
            fail_msg("%s is exported", name);
    fclose(names);
    assert_int_equal(exported, FUNCTIONS_2_40 + 6);
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(the_function_list_says_2_40),
        cmocka_unit_test(the_interface_list_has_four_versions_newest_first),
        cmocka_unit_test(the_default_interface_is_3_2),
        cmocka_unit_test(other_names_versions_and_fork_safety_are_refused),
        cmocka_unit_test(a_caller_may_put_its_own_table_into_an_interface),
        cmocka_unit_test(each_table_reports_its_own_version),
        TOKEN_TEST(version_2_40_finds_profiles_only_by_their_class),
        cmocka_unit_test(the_functions_of_3_x_are_where_the_standard_has_them),
        cmocka_unit_test(every_other_function_wants_c_initialize_first),
        cmocka_unit_test(a_bad_session_handle_comes_before_bad_arguments),
        cmocka_unit_test(initialising_checks_the_locking_arguments),
        cmocka_unit_test(settings_in_the_reserved_argument_are_tolerated),
        cmocka_unit_test(the_module_exports_its_entry_points_and_nothing_else),
    };
    return cmocka_run_group_tests(tests, NULL, NULL);
}
