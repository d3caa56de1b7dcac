$(eval $(call unit_test,mds/check_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/maintenance_test,$(SIMULATOR)))

$(eval $(call unit_test,mds/snapshots_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/undelete_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/quotas_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/tiering_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/cold_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/shadow_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/trade_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/move_test,$(SIMULATOR)))
$(eval $(call unit_test,mds/screen_test,$(SIMULATOR)))
EARLIER_HEAD := -Wl,--wrap=members_level_of
$(eval $(call unit_test,mds/directory_quotas_test,$(SIMULATOR) $$(EARLIER_HEAD)))
