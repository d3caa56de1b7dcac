$(eval $(call unit_test,volume/volume_test,$(SIMULATOR)))
