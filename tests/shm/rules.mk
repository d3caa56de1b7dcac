LOAN_SABOTAGE := -Wl,--wrap=staging_withdraw_loan

$(eval $(call unit_test,shm/loans_test,$(SIMULATOR) $$(LOAN_SABOTAGE)))
