#!/usr/bin/env bash
# Downloads public data sets by name. docs/data.md describes them; `./data_fetch.sh --help` gives the options.
set -euo pipefail

readonly EPFL="https://bigwww.epfl.ch/srm"
readonly EPFL_SECOND="https://srm.epfl.ch/srm"
readonly DAISY="https://ftp.esat.kuleuven.be/pub/SISTA/data/mechanical"
readonly GROUPLENS="https://files.grouplens.org/datasets/movielens"
readonly NAMES="tubes-long tubes-high-density mt0-low-density mt0-high-density beads daisy movielens-small movielens-100k"

usage() {
    cat <<END
Usage: ./data_fetch.sh [OPTIONS] NAME...

Downloads each data set into data/NAME. Run it again to resume.

  tubes-long          2013 SMLM challenge, Bundled Tubes Long Sequence (the paper's movie)
  tubes-high-density  2013 SMLM challenge, Bundled Tubes High Density
  mt0-low-density     2016 SMLM challenge, MT0.N1.LD, in 2D and astigmatic
  mt0-high-density    2016 SMLM challenge, MT0.N1.HD, in 2D and astigmatic
  beads               2016 SMLM challenge, the astigmatic bead stack
  daisy               DaISy hair dryer and flexible robot arm
  movielens-small     MovieLens ml-latest-small
  movielens-100k      MovieLens ml-100k
  paper               tubes-long, daisy and movielens-small
  all                 every set above

Options:
  --dir FOLDER   Download into FOLDER, in place of data/ beside this script.
  --mirror URL   Fetch URL/NAME/FILE, and never the publisher's address. Repeat it to try several in turn.
  --list         Print each file's address and SHA-256, and download nothing.
  -h, --help     Show this text.
END
}

fail() {
    printf 'Error: %s\n' "$*" >&2
    exit 1
}

# One line for each file of a set: its address and its SHA-256, or "-" where none is known.
files_of() {
    local tubes="$EPFL/Data/challenge-2D-simulation/Bundled_Tubes" mt0
    case "$1" in
    tubes-long)
        echo "${tubes}_Long_Sequence/Data/sequence.zip 0c70f0ab2cc73cec7d5ddee80009cd48b2a2e2cec4a223120bc3f0323dd37270"
        echo "${tubes}_Long_Sequence/Data/fluorophores.zip 337a136ee5434495b8a0dc70f12c33023efa01a0948ce89e42430c3ea1274ac9"
        ;;
    tubes-high-density)
        echo "${tubes}_High_Density/Data/sequence.zip d6e303f685a9171d1db858fd3674b09db62d162bca842746e2a0c722d187a719"
        echo "${tubes}_High_Density/Data/fluorophores.zip d57316fb663c543c4e9b9baf1152a82912e634ce5949cb59a9f2cfb0db6ecad3"
        ;;
    mt0-low-density | mt0-high-density)
        if [[ $1 == mt0-low-density ]]; then mt0=MT0.N1.LD; else mt0=MT0.N1.HD; fi
        echo "$EPFL/Data/challenge-3D-simulation/$mt0/Data/sequence-$mt0-2D-Exp-as-stack.zip -"
        echo "$EPFL/Data/challenge-3D-simulation/$mt0/Data/sequence-$mt0-AS-Exp-as-stack.zip -"
        echo "$EPFL/dataset/challenge-3D-simulation/$mt0/sample/activations.csv -"
        ;;
    beads) echo "$EPFL/Data/challenge-3D-simulation/beads/Data/z-stack-Beads-AS-Exp-as-stack.zip -" ;;
    daisy) printf '%s -\n' "$DAISY/dryer.dat.gz" "$DAISY/robot_arm.dat.gz" ;;
    movielens-small) echo "$GROUPLENS/ml-latest-small.zip -" ;;
    movielens-100k) echo "$GROUPLENS/ml-100k.zip -" ;;
    *) return 1 ;;
    esac
}

# The addresses to try for one file, in order.
addresses_of() {
    local name=$1 url=$2 mirror
    if ((${#mirrors[@]})); then
        for mirror in "${mirrors[@]}"; do echo "${mirror%/}/$name/${url##*/}"; done
    else
        echo "$url"
        if [[ $url == "$EPFL"/* ]]; then echo "$EPFL_SECOND${url#"$EPFL"}"; fi
        if [[ $url == "$DAISY"/* ]]; then echo "ftp${url#https}"; fi
    fi
}

sha256_of() {
    if command -v sha256sum >/dev/null; then sha256sum <"$1"; else shasum -a 256 <"$1"; fi | cut -d ' ' -f 1
}

# Continues the file $2 from the address $1. On failure, says why in $problem.
transfer() {
    local url=$1 part=$2 status=0 code
    code=$(curl --fail --location --globoff "$progress" --continue-at - --connect-timeout 20 --speed-limit 1 \
        --speed-time 60 --write-out '%{http_code}' --output "$part" --url "$url" </dev/null) || status=$?
    if [[ -s $part && ($status == 33 || $status == 36 || $code == 416) ]]; then
        rm -f "$part" # this server cannot continue it
        transfer "$url" "$part"
        return
    fi
    case $status in
    0) return 0 ;;
    5 | 6 | 7) problem="Could not reach $url. Check the network and any proxy, then run this again" ;;
    18 | 28 | 52 | 55 | 56) problem="The download of $url broke off or timed out. Run this again to resume" ;;
    22 | 78) problem="The server refused $url (code $code). The data may have moved; try --mirror" ;;
    23) problem="Could not write $part. Check the free space, then run this again" ;;
    *) problem="curl failed on $url with status $status (see 'man curl'). Run this again" ;;
    esac
    return 1
}

# Whether the file $1, to be named $2, is whole and has the hash $3. If not, says why in $problem.
verify() {
    local path=$1 file=$2 hash=$3
    if [[ $hash != - && $(sha256_of "$path") != "$hash" ]]; then
        problem="$file does not have the known SHA-256 $hash"
        return 1
    fi
    problem="$file is damaged, or is a web page in place of the data"
    case $file in
    *.zip) unzip -tqq "$path" </dev/null >/dev/null 2>&1 ;;
    *.gz) gzip -t <"$path" 2>/dev/null ;;
    *) [[ -s $path ]] && ! head -c 512 "$path" | grep -qiE '<(!doctype|html)' ;;
    esac
}

download() {
    local name=$1 url=$2 hash=$3 target=$4 file=${2##*/} address
    if [[ -e $target ]]; then
        verify "$target" "$file" "$hash" || fail "$problem. Remove $target and run this again."
        return
    fi
    while IFS= read -r address; do
        echo "Downloading $address"
        transfer "$address" "$target.part" || continue
        if verify "$target.part" "$file" "$hash"; then
            mv "$target.part" "$target"
            return
        fi
        rm -f "$target.part"
        problem="$problem, so it was discarded. Run this again"
    done < <(addresses_of "$name" "$url")
    fail "$problem, or save the file yourself as $target."
}

# The set's folder appears whole or not at all.
fetch() {
    local name=$1 downloads="$folder/downloads/$1" staging="$folder/downloads/$1.unpacking" url hash file
    if [[ -e $folder/$name ]]; then
        echo "$folder/$name is already there. Remove it to unpack it again."
        return
    fi
    mkdir -p "$downloads" 2>/dev/null || fail "Cannot create $downloads. Choose another folder with --dir."
    while read -r url hash; do
        download "$name" "$url" "$hash" "$downloads/${url##*/}"
    done < <(files_of "$name")
    rm -rf "$staging"
    mkdir "$staging"
    while read -r url hash; do
        file=${url##*/}
        case $file in
        *.zip) unzip -qo "$downloads/$file" -d "$staging" </dev/null ;;
        *.gz) gzip -dc <"$downloads/$file" >"$staging/${file%.gz}" ;;
        *) cp "$downloads/$file" "$staging" ;;
        esac || fail "Could not unpack $downloads/$file. Check the free space, then run this again."
    done < <(files_of "$name")
    mv "$staging" "$folder/$name"
    echo "$folder/$name is ready."
}

list() {
    local url hash
    while read -r url hash; do
        echo "$1 $(addresses_of "$1" "$url" | sed -n 1p) $hash"
    done < <(files_of "$1")
}

folder="$(dirname "${BASH_SOURCE[0]}")/data"
mirrors=()
chosen=""
action=fetch
problem=""
if [[ -t 2 ]]; then progress=--progress-bar; else progress=--silent; fi

while (($#)); do
    case $1 in
    -h | --help) usage && exit ;;
    --list) action=list ;;
    --dir=* | --mirror=*) set -- "$1" "${1%%=*}" "${1#*=}" "${@:2}" ;;
    --dir | --mirror)
        [[ -n ${2-} ]] || fail "$1 needs a value. See --help."
        if [[ $1 == --dir ]]; then folder=$2; else mirrors+=("$2"); fi
        shift
        ;;
    paper) chosen+=" tubes-long daisy movielens-small" ;;
    all) chosen+=" $NAMES" ;;
    netflix) fail "The Netflix Prize data has no public address. See docs/data.md for how to use your own copy." ;;
    *)
        files_of "$1" >/dev/null || fail "There is no data set or option '$1'. Choose from: $NAMES paper all."
        chosen+=" $1"
        ;;
    esac
    shift
done

if [[ -z $chosen && $action == fetch ]]; then
    usage >&2
    exit 2
fi
if [[ $folder == -* ]]; then folder=./$folder; fi
if [[ $action == fetch ]]; then
    for tool in curl unzip gzip; do
        command -v "$tool" >/dev/null || fail "$tool is not installed. Install it with your package manager."
    done
    command -v sha256sum >/dev/null || command -v shasum >/dev/null || fail "Install sha256sum or shasum."
fi
for name in ${chosen:-$NAMES}; do
    if [[ $action == list ]]; then list "$name"; else fetch "$name"; fi
done
