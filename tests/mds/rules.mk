$(eval $(call unit_test,mds/check_test,$(SIMULATOR)))
