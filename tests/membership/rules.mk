FAKE_GROUP := $(BUILD)/objects/tests/membership/fake_group.o

$(eval $(call unit_test,membership/members_test,$(FAKE_GROUP)))
$(eval $(call unit_test,membership/ledger_test,$(FAKE_GROUP)))
$(eval $(call unit_test,membership/tie_break_test,))

PROBES := $(patsubst %,$(BUILD)/tests/membership/%-probe,group watchdog disk)
TEST_PRODUCTS += $(PROBES)
$(PROBES): $(BUILD)/tests/membership/%-probe: $(BUILD)/objects/tests/membership/%_probe.o $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $^ $(CORE_LIBS) $(COROSYNC_LIBS)

TEST_PRODUCTS += $(BUILD)/tests/membership/reservable_files.so
$(BUILD)/tests/membership/reservable_files.so: $(BUILD)/objects/tests/membership/reservable_files.o
	@mkdir -p $(@D)
	@$(CC) -shared -o $@ $<

FULL_TEST_PACKAGES += user-mode-linux kmod open-iscsi dmsetup fence-agents

# The programs that announce levels, as another release would.
OTHER_RELEASE := $(BUILD)/tests/membership/other-release
TEST_PRODUCTS += $(OTHER_RELEASE)/lernasd $(OTHER_RELEASE)/lernas-manager
$(OTHER_RELEASE)/lernasd: $(call objects,cluster/daemon)
$(OTHER_RELEASE)/lernas-manager: $(MANAGER_OBJECTS)
$(OTHER_RELEASE)/%: $(BUILD)/objects/tests/membership/other_release.o $(CORE) | $(LIBLERNAS)
	@mkdir -p $(@D)
	@$(CC) -o $@ $(filter %.o,$^) $(CORE) -Wl,--as-needed $(LINK_LIBLERNAS) $(MANAGER_LIBS) $(CORE_LIBS) $(COROSYNC_LIBS)
