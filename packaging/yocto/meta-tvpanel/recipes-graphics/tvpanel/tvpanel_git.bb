SUMMARY = "Daemon and client for LVDS TV panels"
DESCRIPTION = "Sets the display mode, sequences the panel and its backlight within the datasheet's limits, and offers brightness on D-Bus."
SECTION = "graphics"

require tvpanel.inc
# `bitbake -c update_crates tvpanel` writes this file, so it cannot be required.
# nooelint: oelint.file.includenotfound oelint.file.requireinclude
include ${BPN}-crates.inc

inherit cargo cargo-update-recipe-crates features_check systemd useradd

REQUIRED_DISTRO_FEATURES = "systemd"

PACKAGECONFIG ??= "${@'rppal' if d.getVar('TVPANEL_BOARD') == 'rpi4' else ''}"
PACKAGECONFIG[rppal] = "--features tvpanel/rppal"

# Packaging strips the programs, and keeps their symbols apart.
export CARGO_PROFILE_RELEASE_STRIP = "false"

SYSTEMD_SERVICE:${PN} = "tvpaneld.service tvpanel-sleep.service"

USERADD_PACKAGES = "${PN}"
GROUPADD_PARAM:${PN} = "--system gpio; --system tvpanel"
USERADD_PARAM:${PN} = "--system --no-create-home --shell /sbin/nologin --user-group --groups gpio,video,tvpanel tvpaneld"

do_install:append() {
    oe_runmake -C ${S} install-service DESTDIR=${D} PREFIX=${prefix} BINDIR=${bindir} \
        UNITDIR=${systemd_system_unitdir} UDEVDIR=${nonarch_base_libdir}/udev/rules.d DBUSDIR=${datadir}/dbus-1/system.d
}

FILES:${PN} += "${datadir}/dbus-1 ${nonarch_libdir}/sysusers.d ${nonarch_libdir}/tmpfiles.d ${systemd_system_unitdir}"

RDEPENDS:${PN} += "dbus"
