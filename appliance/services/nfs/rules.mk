PRODUCTS += $(BUILD)/lib/ganesha-listener.so

$(BUILD)/lib/ganesha-listener.so: $(addprefix $(BUILD)/objects/appliance/services/nfs/ganesha_,listener_main.o tap_main.o)
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $^
