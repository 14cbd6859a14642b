# Require this from local.conf or a distro. It sets the kernel's options and command line, and loads the overlay.
KERNEL_CLASSES:append = " tvpanel_kernel"

TVPANEL_HAS_CONVERTER = "${@d.getVar('TVPANEL_BOARD') == 'rpi4' or d.getVar('TVPANEL_PANEL') in ('v460h1-lh8', 'lc470wuf')}"
TVPANEL_CMDLINE = "drm_kms_helper.fbdev_emulation=0"
TVPANEL_CMDLINE .= "${@' drm.edid_firmware=HDMI-A-1:edid/tvpanel.bin' if d.getVar('TVPANEL_HAS_CONVERTER') == 'True' else ''}"

# wic and U-Boot's extlinux
APPEND:append = " ${TVPANEL_CMDLINE}"
IMAGE_BOOT_FILES:append = " tvpanel.dtbo;overlays/tvpanel.dtbo"
UBOOT_EXTLINUX_KERNEL_ARGS:append = " ${TVPANEL_CMDLINE}"
UBOOT_EXTLINUX_FDTOVERLAYS:append = " ../overlays/tvpanel.dtbo"

# meta-raspberrypi
CMDLINE:append = " ${TVPANEL_CMDLINE}"
RPI_EXTRA_CONFIG:append = "\ndtoverlay=tvpanel"
