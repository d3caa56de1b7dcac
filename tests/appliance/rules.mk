TEST_PACKAGES += smbclient man-db rsync
# To read a second factor's QR code.
FULL_TEST_PACKAGES += zbar-tools

APPLIANCE_TEST_LINK := $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS) -lsqlite3
$(foreach name,text template config operations calendar retention domain_rules, \
	$(eval $(call unit_test,appliance/$(name)_test,$(APPLIANCE_TEST_LINK))))
$(eval $(call unit_test,appliance/admission_test,$(APPLIANCE_TEST_LINK)))
$(eval $(call unit_test,appliance/spreadsheet_test, \
	$(BUILD)/objects/appliance/admin/users/spreadsheet.o $(APPLIANCE_TEST_LINK) -lcsv))

$(eval $(call unit_test,appliance/codes_test,$(BUILD)/objects/appliance/admin/access/codes.o $(APPLIANCE_TEST_LINK) -loath))
$(eval $(call unit_test,appliance/syslog_test,$(BUILD)/objects/appliance/admin/events/syslog.o $(APPLIANCE_TEST_LINK) -lcurl))
$(eval $(call unit_test,appliance/charts_test,$(addprefix $(BUILD)/objects/webui-cgi/,charts.o charts_axes.o) $(APPLIANCE_TEST_LINK)))

HISTORY_OBJECTS := $(addprefix $(BUILD)/objects/appliance/admin/events/,series.o history_store.o forecast.o)
HISTORY_LINK := $(HISTORY_OBJECTS) $(APPLIANCE_TEST_LINK) -lrrd -lzstd -lm
$(eval $(call unit_test,appliance/history_test,$(HISTORY_LINK)))
$(eval $(call unit_test,appliance/recorder_test, \
	$(addprefix $(BUILD)/objects/appliance/admin/events/,recorder.o growth.o) $(HISTORY_LINK) -lsodium))

TEST_PRODUCTS += $(BUILD)/tests/appliance/backdate
$(BUILD)/tests/appliance/backdate: $(BUILD)/objects/tests/appliance/backdate.o $(filter %.o %.a,$(HISTORY_LINK)) $(CORE)
	@mkdir -p $(@D)
	@$(CC) -o $@ $< $(HISTORY_LINK) $(CORE) $(CORE_LIBS)
