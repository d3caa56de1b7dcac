MANAGER_OBJECTS += $(call appliance_objects,guards)
PRODUCTS += $(BUILD)/bin/lernas-tie-breaker $(BUILD)/bin/lernas-reservation

$(BUILD)/bin/lernas-tie-breaker: $(BUILD)/objects/appliance/guards/tie_breaker_main.o
$(BUILD)/bin/lernas-reservation: $(BUILD)/objects/appliance/guards/reservation_main.o
$(BUILD)/bin/lernas-tie-breaker $(BUILD)/bin/lernas-reservation: $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(filter %.o,$^) $(CORE) $(CORE_LIBS) $(COROSYNC_LIBS)
