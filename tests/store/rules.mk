$(eval $(call unit_test,store/store_test,$(SIMULATOR)))
$(eval $(call unit_test,store/space_test,$(SIMULATOR)))
