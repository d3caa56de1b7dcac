PRODUCTS += $(BUILD)/bin/lernas-tie-breaker
$(BUILD)/bin/lernas-tie-breaker: $(BUILD)/objects/appliance/guards/tie_breaker_main.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ $(CORE_LIBS) $(COROSYNC_LIBS)
