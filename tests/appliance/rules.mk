TEST_PACKAGES += smbclient man-db rsync

APPLIANCE_TEST_LINK := $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS) -lsqlite3
$(foreach name,text template config operations retention, \
	$(eval $(call unit_test,appliance/$(name)_test,$(APPLIANCE_TEST_LINK))))
