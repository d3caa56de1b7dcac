PRODUCTS += $(BUILD)/bin/lernas-tie-breaker $(BUILD)/bin/lernas-reservation

$(BUILD)/bin/lernas-tie-breaker: $(BUILD)/objects/appliance/services/guards/tie_breaker_main.o
$(BUILD)/bin/lernas-reservation: $(BUILD)/objects/appliance/services/guards/reservation_main.o
$(BUILD)/bin/lernas-tie-breaker $(BUILD)/bin/lernas-reservation: $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(filter %.o,$^) $(CORE) $(CORE_LIBS) $(COROSYNC_LIBS)
