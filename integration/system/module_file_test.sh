#!/bin/bash
# What the installed files must be for any program to load them safely.
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

test_the_module_exports_only_cryptoki() {
    run nm --dynamic --defined-only --format=just-symbols "$module"
    assert_contains "$output" C_GetFunctionList
    assert_equal "$(grep -v '^C_' <<<"$output")" ''
}

test_the_module_and_the_tool_are_hardened() {
    local file
    for file in "$module" "$bin_folder/holdfast"; do
        readelf --wide --file-header --segments --dynamic --dyn-syms "$file" >elf
        grep -E 'Type: +DYN' elf
        grep -E 'GNU_STACK .* RW ' elf
        grep GNU_RELRO elf
        grep BIND_NOW elf
        grep __stack_chk_fail elf
        assert_equal "$(grep -E 'RPATH|RUNPATH|TEXTREL' elf)" ''
    done
}

test_the_module_imports_nothing_from_sqlite_openssl_or_json_c() {
    run readelf --wide --dynamic --dyn-syms "$module"
    assert_contains "$output" libtss2-sys
    assert_equal "$(grep -E 'sqlite|libcrypto|libssl|OPENSSL|json' <<<"$output")" ''
}

# The libraries inside the module have such calls, in parts that it does not use.
test_the_modules_own_code_never_forks_exits_or_starts_a_thread() {
    run find "$build/src" -name '*.o' ! -path '*/holdfast-tool-only.dir/*' \
        -exec nm --undefined-only --format=just-symbols {} +
    assert_contains "$output" posix_spawn
    local barred='v?fork|system|popen|(pthread|thrd)_create|_?exit|abort|__assert_fail'
    assert_equal "$(grep -xE "$barred|signal|sigaction|atexit" <<<"$output")" ''
}

test_another_prefix_holds_the_whole_installation() {
    DESTDIR=$work/root cmake --install "$build" --prefix /opt/holdfast
    assert_equal "$(find root -type f ! -path 'root/opt/holdfast/*')" ''
    assert_equal "$(<root/opt/holdfast/share/p11-kit/modules/holdfast.module)" \
        "module: $(root/opt/holdfast/bin/holdfast module | sed "s#^$work/root##")"
}

run_cases "$@"
