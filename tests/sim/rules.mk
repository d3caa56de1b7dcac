WORKLOAD := $(addprefix $(BUILD)/objects/tests/sim/,actors.o aging.o coding.o model_data.o model_logs.o model_names.o model_quotas.o model_races.o model_services.o faults.o disk_faults.o sabotage.o)
SABOTAGE := -Wl,--wrap=epoch_confirm,--wrap=replies_find,--wrap=locks_forget,--wrap=store_needed,--wrap=pins_spare,--wrap=log_marker_valid,--wrap=log_replay,--wrap=recoder_run

$(eval $(call unit_test,sim/histories_test,$(SIMULATOR) $(WORKLOAD) $$(SABOTAGE)))
$(eval $(call unit_test,sim/safeguards_test,$(SIMULATOR) $(BUILD)/objects/tests/sim/sabotage.o $$(SABOTAGE)))
