# The simulated world, for any test that wants real heads without real machines.
SIMULATOR = $(addprefix $(BUILD)/objects/tests/sim/,world.o disks.o network.o group.o cluster.o)
WORKLOAD := $(addprefix $(BUILD)/objects/tests/sim/,actors.o model_data.o model_names.o model_races.o faults.o sabotage.o)
SABOTAGE := -Wl,--wrap=epoch_confirm,--wrap=replies_recall,--wrap=locks_forget

$(eval $(call unit_test,sim/histories_test,$(SIMULATOR) $(WORKLOAD) $$(SABOTAGE)))
