FAKE_GROUP := $(BUILD)/objects/tests/membership/fake_group.o

$(eval $(call unit_test,membership/members_test,$(FAKE_GROUP)))
$(eval $(call unit_test,membership/ledger_test,$(FAKE_GROUP)))
