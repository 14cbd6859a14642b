SUMMARY = "A small image that boots to a lit TV panel"
DESCRIPTION = "The base system, tvpanel, and the overlay and configuration for TVPANEL_PANEL on TVPANEL_BOARD."
SECTION = "graphics"
LICENSE = "MIT"
CVE_PRODUCT = "tvpanel"

inherit core-image

IMAGE_INSTALL:append = " kernel-modules tvpanel tvpanel-board"

do_image[depends] += "tvpanel-board:do_deploy"
