$(eval $(call unit_test,mds/check_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/maintenance_test,$(SIMULATOR)))

$(eval $(call unit_test,mds/snapshots_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/undelete_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/quotas_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/tiering_test,$(SIMULATOR)))
