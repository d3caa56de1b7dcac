$(eval $(call unit_test,store/store_test,$(SIMULATOR)))
