PRODUCTS += $(BUILD)/bin/lernasd
$(BUILD)/bin/lernasd: $(call objects,cluster/daemon) $(CORE)
	@mkdir -p $(@D)
	@echo "link $@"
	@$(CC) -o $@ $^ $(CORE_LIBS) $(COROSYNC_LIBS)

PRODUCTS += $(BUILD)/bin/lernas-archive
$(BUILD)/bin/lernas-archive: $(call objects,cluster/daemon/archive)
	@mkdir -p $(@D)
	@echo "link $@"
	@$(CC) -o $@ $^
