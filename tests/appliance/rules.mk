TEST_PACKAGES += smbclient man-db rsync

APPLIANCE_TEST_LINK := $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS) -lsqlite3
$(foreach name,text template config operations calendar retention domain_rules, \
	$(eval $(call unit_test,appliance/$(name)_test,$(APPLIANCE_TEST_LINK))))
$(eval $(call unit_test,appliance/admission_test,$(APPLIANCE_TEST_LINK)))
$(eval $(call unit_test,appliance/spreadsheet_test, \
	$(BUILD)/objects/appliance/admin/users/spreadsheet.o $(APPLIANCE_TEST_LINK) -lcsv))
