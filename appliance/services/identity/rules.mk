PACKAGES += libtdb-dev libkrb5-dev libwbclient-dev
MANAGER_LIBS += -ltdb -lwbclient
PRODUCTS += $(BUILD)/bin/lernas-domain-keys

$(BUILD)/bin/lernas-domain-keys: $(addprefix $(BUILD)/objects/appliance/services/identity/,keys_main.o secrets.o)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ -lkrb5 -lk5crypto -ltdb
