FAKE_GROUP := $(BUILD)/objects/tests/membership/fake_group.o

$(eval $(call unit_test,membership/members_test,$(FAKE_GROUP)))
$(eval $(call unit_test,membership/ledger_test,$(FAKE_GROUP)))
$(eval $(call unit_test,membership/tie_break_test,))

TEST_PRODUCTS += $(BUILD)/tests/membership/group-probe
$(BUILD)/tests/membership/group-probe: $(BUILD)/objects/tests/membership/group_probe.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ $(CORE_LIBS) $(COROSYNC_LIBS)
