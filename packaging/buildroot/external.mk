include $(sort $(wildcard $(BR2_EXTERNAL_TVPANEL_PATH)/package/*/*.mk))
