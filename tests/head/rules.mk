$(eval $(call unit_test,head/sharing_test,$(SIMULATOR)))
$(eval $(call unit_test,head/streams_test,))
$(eval $(call unit_test,head/caching_test,$(SIMULATOR)))
$(eval $(call unit_test,head/failure_test,$(SIMULATOR)))

$(eval $(call unit_test,head/smb_test,$(SIMULATOR)))

$(eval $(call unit_test,head/scaling_test,$(SIMULATOR)))
$(eval $(call unit_test,head/outage_test,$(SIMULATOR)))
$(eval $(call unit_test,head/peers_test,$(SIMULATOR)))
$(eval $(call unit_test,head/log_test,$(SIMULATOR)))
