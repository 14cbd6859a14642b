SUMMARY = "Overlay, EDID and tvpanel configuration for one panel on one board"
DESCRIPTION = "TVPANEL_BOARD, TVPANEL_PANEL and TVPANEL_VARIANT choose among the files in tvpanel's devicetree folder."
SECTION = "bsp"

require tvpanel.inc

DEPENDS += "dtc-native"

inherit deploy

INHIBIT_DEFAULT_DEPS = "1"

PACKAGE_ARCH = "${MACHINE_ARCH}"

TVPANEL_OVERLAY = "${S}/devicetree/${TVPANEL_BOARD}-${TVPANEL_PANEL}${TVPANEL_VARIANT}"

do_configure[noexec] = "1"

do_compile() {
    [ -e ${TVPANEL_OVERLAY}.dtso ] || bbfatal "There is no ${TVPANEL_OVERLAY}.dtso; choose another board, panel or variant"
    dtc -@ -I dts -O dtb -o ${B}/tvpanel.dtbo ${TVPANEL_OVERLAY}.dtso
}

do_install() {
    install -D -m 0644 ${TVPANEL_OVERLAY}.toml ${D}${sysconfdir}/tvpanel/tvpanel.toml
    install -D -m 0644 ${B}/tvpanel.dtbo ${D}/boot/overlays/tvpanel.dtbo
    install -D -m 0644 ${S}/devicetree/${TVPANEL_PANEL}.edid ${D}${nonarch_base_libdir}/firmware/edid/tvpanel.bin
}

do_deploy() {
    install -m 0644 ${B}/tvpanel.dtbo ${DEPLOYDIR}/
}

addtask deploy after do_compile before do_build

CONFFILES:${PN} = "${sysconfdir}/tvpanel/tvpanel.toml"

FILES:${PN} += "/boot/overlays ${nonarch_base_libdir}/firmware"

RDEPENDS:${PN} += "tvpanel"
