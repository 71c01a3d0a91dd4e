/* What the agent decides with no socket: how long a yes lasts, and what known_hosts vouches for. */
#include <stdio.h>
#include <unistd.h>

#include "cli/text_file.h"
#include "crypto/base64.h"
#include "serve/grants.h"
#include "serve/known_hosts.h"
#include "support/assertions.h"
#include "support/scratch.h"

#define KEY_TEXT "AAAAC3NzaC1lZDI1NTE5AAAAIIyKLS3aX9vTJzC2cXTiAwhRKl3+OLy7Xicbe0MtyU9z"
#define OTHER_TEXT "AAAAC3NzaC1lZDI1NTE5AAAAIEiQ+eJ++ATDEjQiURnD+7Tuo3zK4RfleXXhmBm/Cd6D"
/* What `ssh-keygen -H` made of [prod.example]:2222. */
#define HASHED_NAME "|1|SnsQc/KifWM2/21KeYplHBrkq1k=|zn9yyZxqb7s1xFomULqBJ/1/6Hg="

static void a_yes_ends_after_five_minutes(UNUSED void **state)
{
    struct grants grants = {0};
    const struct digest scope = {.size = 32, .data = {1}};
    const struct digest other = {.size = 32, .data = {2}};
    const struct digest none = {0};
    grants_add(&grants, &scope, 1000);
    grants_add(&grants, &none, 1000);
    assert_true(grants_cover(&grants, &scope, 1299));
    assert_false(grants_cover(&grants, &scope, 1300));
    assert_false(grants_cover(&grants, &other, 1000));
    assert_false(grants_cover(&grants, &none, 1000));
}

static void write_ssh_file(const char *name, const char *text)
{
    char path[PATH_MAX];
    assert_ok(path_format(path, "%s/.ssh/%s", getenv("HOME"), name));
    assert_ok(file_replace(path, view_of_string(text)));
}

static void read_key(struct key_blob *out)
{
    AUTO(bytes) blob = {0};
    assert_ok(base64_decode(view_of_string(KEY_TEXT), &blob));
    assert_ok(key_blob_read(VIEW(blob), out));
}

static void known_hosts_vouches_as_ssh_would(UNUSED void **state)
{
    static const struct {
        const char *file;
        const char *name;
        bool vouches;
    } CASES[] = {
        {"a,prod ssh-ed25519 " KEY_TEXT " comment\r\n", "prod", true},
        {"prod ssh-ed25519 " OTHER_TEXT "\n", "prod", false},
        {"production ssh-ed25519 " KEY_TEXT "\n", "prod", false},
        {"#prod,prod ssh-ed25519 " KEY_TEXT "\n", "prod", false},
        {"*.example ssh-ed25519 " KEY_TEXT, "db.example", true},
        {"*.example,!db.* ssh-ed25519 " KEY_TEXT, "db.example", false},
        {"[prod]:2222 ssh-ed25519 " KEY_TEXT, "[prod]:2222", true},
        {"[prod]:2222 ssh-ed25519 " KEY_TEXT, "p:2222", false},
        {HASHED_NAME " ssh-ed25519 " KEY_TEXT, "[prod.example]:2222", true},
        {HASHED_NAME " ssh-ed25519 " KEY_TEXT, "prod.example", false},
        {"@cert-authority prod ssh-ed25519 " KEY_TEXT, "prod", false},
        {"prod ssh-ed25519 " KEY_TEXT "\n@revoked * ssh-ed25519 " KEY_TEXT, "prod", false},
    };
    AUTO(key_blob) key = {0};
    read_key(&key);
    for (size_t i = 0; i < LENGTH(CASES); i++) {
        write_ssh_file("known_hosts", CASES[i].file);
        if (known_hosts_vouch(&key, CASES[i].name) != CASES[i].vouches)
            fail_msg("%s: %s", CASES[i].name, CASES[i].file);
    }
}

static void a_hashed_name_is_found_from_the_command_or_the_configuration(UNUSED void **state)
{
    AUTO(key_blob) key = {0};
    read_key(&key);
    write_ssh_file("known_hosts", HASHED_NAME " ssh-ed25519 " KEY_TEXT "\n");
    assert_string_equal(known_hosts_name(&key, "ssh -p2222 me@Prod.example").text,
                        "[prod.example]:2222");
    assert_string_equal(known_hosts_name(&key, "ssh alias").text, "");
    write_ssh_file("config", "Host alias\n  HostName prod.example\n  Port=2222\n");
    assert_string_equal(known_hosts_name(&key, "ssh alias").text, "[prod.example]:2222");
}

static void a_wildcard_does_not_let_the_caller_choose_the_name(UNUSED void **state)
{
    AUTO(key_blob) key = {0};
    read_key(&key);
    write_ssh_file("known_hosts", "*.example ssh-ed25519 " KEY_TEXT "\n");
    assert_string_equal(known_hosts_name(&key, "ssh bank.example").text, "*.example");
}

int main(void)
{
    const struct CMUnitTest tests[] = {
        cmocka_unit_test(a_yes_ends_after_five_minutes),
        cmocka_unit_test(known_hosts_vouches_as_ssh_would),
        cmocka_unit_test(a_hashed_name_is_found_from_the_command_or_the_configuration),
        cmocka_unit_test(a_wildcard_does_not_let_the_caller_choose_the_name),
    };
    setenv("HOME", scratch_path("home"), 1);
    return cmocka_run_group_tests(tests, NULL, NULL);
}
