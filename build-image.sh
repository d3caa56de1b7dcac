#!/bin/bash
# Builds build/lernas.img, the appliance's boot disk, and build/lernas.raucb, the same system as a signed update.
#
#   LERNAS_UPDATE_KEY, LERNAS_UPDATE_CERTIFICATE   sign updates; by default a pair made once in build/
#   LERNAS_MIRROR                                  the Debian mirror to build from
set -euo pipefail
cd "$(dirname "$0")"

if (($#)); then
    sed -n '2,5s/^# \?//p' "$0"
    [[ $1 == --help ]] && exit 0
    exit 2
fi
if ((EUID != 0)); then
    echo "build-image.sh: run as root: it installs packages into a new system" >&2
    exit 1
fi

packaging/install-packages mmdebstrap squashfs-tools grub-efi-amd64-bin grub-common dosfstools mtools fdisk \
    e2fsprogs rauc openssl
make deb

umask 022
work=build/image
key=${LERNAS_UPDATE_KEY:-build/update.key}
certificate=${LERNAS_UPDATE_CERTIFICATE:-build/update.crt}
package=build/lernas_$(<packaging/version)_amd64.deb
mkdir -p $work

if [[ -z ${LERNAS_UPDATE_KEY:-} && ! -e $key ]]; then
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 7300 -subj "/CN=lernas updates" \
        -keyout "$key" -out "$certificate" 2>/dev/null
fi

appliance/image/make-system "$package" "$certificate" $work
appliance/image/make-update $work/system.squashfs "$key" "$certificate" build/lernas.raucb
appliance/image/make-disk $work/system.squashfs build/lernas.img
echo "built build/lernas.img and build/lernas.raucb; $key signs the updates that this image accepts"
