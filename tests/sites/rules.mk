SITES := $(addprefix $(BUILD)/objects/tests/sites/,far.o ends.o churn.o)
SITES_MODEL := $(addprefix $(BUILD)/objects/tests/sim/,actors.o faults.o model_data.o model_names.o model_races.o \
	model_services.o model_quotas.o model_logs.o)

$(eval $(call unit_test,sites/replicas_test,$(SITES) $(SITES_MODEL) $(SIMULATOR)))
$(eval $(call unit_test,sites/habits_test,$(BUILD)/objects/appliance/admin/audit/habits.o $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS)))
