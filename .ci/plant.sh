# For the checks that must show that they can fail. Source it in the repository's root.

# A copy of the sources to plant faults in. cargo names its builds as it does ours, and could take a
# faulty one for up to date. So a target folder that is used from the copy must be used from no other place.
sources=$PWD
copy=$(mktemp -d)
trap 'rm -rf "$copy"' EXIT
cp -r Cargo.* README.md benches docs examples src tests "$copy"

# Edits a file of the copy's src with sed, and runs a command in the copy. That must fail, and
# print the finding.
plant() {
    local fault=$1 file=src/$2 edit=$3 finding=$4 output status=0
    sed -i "$edit" "$copy/$file"
    if cmp -s "$sources/$file" "$copy/$file"; then
        echo "the edit for '$fault' no longer fits $file" >&2
        exit 1
    fi
    output=$(cd "$copy" && "${@:5}" 2>&1) || status=$?
    if ((status == 0)) || [[ $output != *"$finding"* ]]; then
        echo "$output"$'\n'"not caught, with status $status: $fault" >&2
        exit 1
    fi
    echo "caught: $fault"
    cp "$sources/$file" "$copy/$file"
}
