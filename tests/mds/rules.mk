$(eval $(call unit_test,mds/check_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/upkeep_test,$(SIMULATOR)))
