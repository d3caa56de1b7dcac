PACKAGES += libzstd-dev

$(BUILD)/objects/appliance/services/replication/render.o: private CPPFLAGS += -DDEBIAN=$(DEBIAN)
MANAGER_LIBS += -lzstd
include $(wildcard appliance/services/*/rules.mk)
