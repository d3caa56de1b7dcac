PRODUCTS += $(BUILD)/lib/ganesha-listener.so

$(BUILD)/lib/ganesha-listener.so: $(BUILD)/objects/appliance/services/nfs/ganesha_listener_main.o
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $^
