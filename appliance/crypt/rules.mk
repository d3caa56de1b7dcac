PACKAGES += libcryptsetup-dev libdevmapper-dev
PRODUCTS += $(BUILD)/bin/lernas-crypt

$(BUILD)/bin/lernas-crypt: $(call objects,appliance/crypt) $(ADMIN_CLIENT)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ -Wl,--as-needed $(ADMIN_CLIENT_LIBS) -lcryptsetup -ldevmapper
