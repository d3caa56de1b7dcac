PACKAGES += libqb-dev
PRODUCTS += $(BUILD)/lib/corosync-timers.so

$(BUILD)/lib/corosync-timers.so: $(BUILD)/objects/appliance/services/quorum/corosync_timers_main.o
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $^
