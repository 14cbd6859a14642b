# Gives whichever kernel the machine uses tvpanel's options, and trees that overlays can be applied to.

KERNEL_DTC_FLAGS:append = " -@"

do_configure[file-checksums] += "${TVPANEL_CHECKOUT}/packaging/kernel.cfg:True"

do_configure:append() {
    cat ${TVPANEL_CHECKOUT}/packaging/kernel.cfg >> ${B}/.config
    oe_runmake -C ${S} O=${B} olddefconfig
}
