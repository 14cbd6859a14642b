#!/bin/sh
# Applies the overlay to the board's tree, and sets the kernel's command line.
# It runs after the board's own script, which writes extlinux.conf.
set -eu

extlinux=$TARGET_DIR/boot/extlinux/extlinux.conf
tree=$(sed -n 's/^BR2_LINUX_KERNEL_INTREE_DTS_NAME="\([^" ]*\).*/\1/p' "$BR2_CONFIG").dtb
"$HOST_DIR/bin/fdtoverlay" -i "$BINARIES_DIR/$tree" -o "$TARGET_DIR/boot/$tree" "$BINARIES_DIR/tvpanel.dtbo"

options=drm_kms_helper.fbdev_emulation=0
if grep -q '^connector = "HDMI' "$TARGET_DIR/etc/tvpanel/tvpanel.toml"; then
	options="$options drm.edid_firmware=HDMI-A-1:edid/tvpanel.bin"
fi
grep -q "$options" "$extlinux" || sed -i "/^[[:space:]]*append /Is|\$| $options|" "$extlinux"
