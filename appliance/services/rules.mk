PACKAGES += libzstd-dev
MANAGER_LIBS += -lzstd
include $(wildcard appliance/services/*/rules.mk)
