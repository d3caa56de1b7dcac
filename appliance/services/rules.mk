PACKAGES += libzstd-dev

$(addprefix $(BUILD)/objects/appliance/,services/replication/render.o config/share_rules.o admin/sites/manifest.o): private CPPFLAGS += -DDEBIAN=$(DEBIAN)
MANAGER_LIBS += -lzstd
include $(wildcard appliance/services/*/rules.mk)
