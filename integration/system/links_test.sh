#!/bin/bash
# The links between the README and the pages of the manual.
# Labels: quick once
# shellcheck source=../support/lib.sh
source "$(dirname "$0")/../support/lib.sh"

# Prints a page without its code blocks.
prose() {
    awk '/^```/ { fenced = !fenced; next } !fenced' "$1"
}

# Prints the anchors that GitHub gives a page's headings.
anchors() {
    prose "$1" | sed -nE '/^#+ /{ s/^#+ //; s/[^[:alnum:] _-]//g; s/ /-/g; s/.*/\L&/p }'
}

# broken_links PAGE... prints each relative link that leads to no file, or to no heading in it.
broken_links() {
    local page link file
    for page; do
        while read -r link; do
            file=${link%%#*}
            file=$(dirname "$page")/${file:-$(basename "$page")}
            if [[ ! -e $file ]] ||
                { [[ $link == *'#'* ]] && ! grep -qxF -- "${link#*#}" <(anchors "$file"); }; then
                echo "$page: $link"
            fi
        done < <(prose "$page" | grep -oP '\]\(\K(?![a-z]+:)[^)]+' || true)
    done
}

test_every_link_leads_to_a_file_and_a_heading() {
    assert_equal "$(broken_links "$source_folder"/README.md "$source_folder"/docs/*/*.md)" ''
}

test_a_broken_link_is_noticed() {
    printf '%s\n' "# It's here" '[a](#its-here) [b](#gone) [c](gone.md) [d](page.md#gone)' >page.md
    assert_equal "$(broken_links page.md | xargs)" \
        'page.md: #gone page.md: gone.md page.md: page.md#gone'
}

test_the_readme_lists_every_page() {
    local page
    while read -r page; do
        grep -qF "]($page)" "$source_folder/README.md" || fail "README.md does not list $page"
    done < <(cd "$source_folder" && find docs -name '*.md')
}

run_cases "$@"
