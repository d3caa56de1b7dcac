#!/bin/bash
# Builds build/lernas.img, the appliance's boot disk, and build/lernas.raucb, the same system as a signed update.
# build/lernas-4k.img is for a boot disk with sectors of 4 KiB.
#
#   LERNAS_UPDATE_KEY, LERNAS_UPDATE_CERTIFICATE   sign updates; by default a pair made once in build/
#   LERNAS_MIRROR                                  the Debian mirror to build from
set -euo pipefail
cd "$(dirname "$0")"

if (($#)); then
    sed -n '2,6s/^# \?//p' "$0"
    [[ $1 == --help ]] && exit 0
    exit 2
fi
if ((EUID != 0)); then
    echo "build-image.sh: run as root: it installs packages into a new system" >&2
    exit 1
fi

export LERNAS_BACKPORTS=yes
packaging/install-packages make squashfs-tools rauc openssl
packaging/in-debian13 packaging/install-packages grub-efi-amd64-bin grub-common dosfstools mtools fdisk e2fsprogs
make debian13-deb

umask 022
work=build/image
key=${LERNAS_UPDATE_KEY:-build/update.key}
certificate=${LERNAS_UPDATE_CERTIFICATE:-build/update.crt}
package=build/debian13/lernas_$(<packaging/version)_amd64.deb
mkdir -p $work

if [[ -z ${LERNAS_UPDATE_KEY:-} && ! -e $key ]]; then
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -noenc -days 7300 -subj "/CN=lernas updates" \
        -keyout "$key" -out "$certificate" 2>/dev/null
fi

appliance/image/make-system "$package" "$certificate" $work
appliance/image/make-update $work/system.squashfs "$key" "$certificate" build/lernas.raucb
# In the Debian 13 root, build/ is build/debian13.
ln -f $work/system.squashfs build/debian13
packaging/in-debian13 appliance/image/make-disk build/system.squashfs build/lernas.img 512
packaging/in-debian13 appliance/image/make-disk build/system.squashfs build/lernas-4k.img 4096
mv build/debian13/lernas{,-4k}.img build
echo "built build/lernas.img, build/lernas-4k.img and build/lernas.raucb; $key signs the updates that this image accepts"
