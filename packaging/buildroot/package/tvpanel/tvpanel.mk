################################################################################
#
# tvpanel
#
################################################################################

# The checkout that this tree is in, at its last commit. SITE_METHOD = local
# would skip the vendoring of crates, and the offline build would fail.
TVPANEL_CHECKOUT = $(abspath $(BR2_EXTERNAL_TVPANEL_PATH)/../..)
TVPANEL_VERSION = $(shell git -C $(TVPANEL_CHECKOUT) rev-parse HEAD)
TVPANEL_SITE = file://$(TVPANEL_CHECKOUT)
TVPANEL_SITE_METHOD = git
TVPANEL_SUBDIR = userspace
TVPANEL_LICENSE = MIT or Apache-2.0
TVPANEL_LICENSE_FILES = LICENSE-MIT LICENSE-APACHE
TVPANEL_DEPENDENCIES = host-dtc
TVPANEL_INSTALL_IMAGES = YES

TVPANEL_PANEL = $(call qstrip,$(BR2_PACKAGE_TVPANEL_PANEL))
TVPANEL_OVERLAY = $(call qstrip,$(BR2_PACKAGE_TVPANEL_BOARD)-$(TVPANEL_PANEL)$(BR2_PACKAGE_TVPANEL_VARIANT))
TVPANEL_INSTALL_OPTS = -C $(@D) DESTDIR=$(TARGET_DIR) PREFIX=/usr

ifeq ($(BR2_PACKAGE_TVPANEL_BOARD_RPI4),y)
TVPANEL_CARGO_BUILD_OPTS = --features rppal
TVPANEL_CARGO_INSTALL_OPTS = --features rppal
endif

define TVPANEL_BUILD_OVERLAY
	$(MAKE) -C $(@D)/devicetree DTC=$(HOST_DIR)/bin/dtc $(TVPANEL_OVERLAY).dtbo
endef
TVPANEL_POST_BUILD_HOOKS += TVPANEL_BUILD_OVERLAY

define TVPANEL_INSTALL_CONFIGURATION
	$(MAKE) $(TVPANEL_INSTALL_OPTS) UDEVDIR=/lib/udev/rules.d install-access
	$(INSTALL) -D -m 0644 $(@D)/devicetree/$(TVPANEL_OVERLAY).toml $(TARGET_DIR)/etc/tvpanel/tvpanel.toml
	$(INSTALL) -D -m 0644 $(@D)/devicetree/$(TVPANEL_OVERLAY).dtbo $(TARGET_DIR)/boot/overlays/tvpanel.dtbo
	$(INSTALL) -D -m 0644 $(@D)/devicetree/$(TVPANEL_PANEL).edid $(TARGET_DIR)/lib/firmware/edid/tvpanel.bin
endef
TVPANEL_POST_INSTALL_TARGET_HOOKS += TVPANEL_INSTALL_CONFIGURATION

define TVPANEL_INSTALL_IMAGES_CMDS
	$(INSTALL) -D -m 0644 $(@D)/devicetree/$(TVPANEL_OVERLAY).dtbo $(BINARIES_DIR)/tvpanel.dtbo
endef

define TVPANEL_INSTALL_INIT_SYSTEMD
	$(MAKE) $(TVPANEL_INSTALL_OPTS) install-service
endef

define TVPANEL_INSTALL_INIT_SYSV
	$(INSTALL) -D -m 0755 $(TVPANEL_PKGDIR)/S11tvpaneld $(TARGET_DIR)/etc/init.d/S11tvpaneld
endef

define TVPANEL_USERS
	tvpaneld -1 tvpaneld -1 * - - gpio,video,tvpanel TV panel daemon
endef

TVPANEL_KERNEL_OPTIONS = $(shell sed -n 's/=y$$//p' $(TVPANEL_CHECKOUT)/packaging/kernel.cfg)

define TVPANEL_LINUX_CONFIG_FIXUPS
	$(foreach option,$(TVPANEL_KERNEL_OPTIONS),$(call KCONFIG_SET_OPT,$(option),y)$(sep))
	$(call KCONFIG_DISABLE_OPT,CONFIG_DRM_FBDEV_EMULATION)
endef

$(eval $(cargo-package))
