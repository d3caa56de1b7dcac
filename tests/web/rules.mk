TEST_PACKAGES += openssl procps python3-cryptography
FULL_TEST_PACKAGES += chromium chromium-driver python3-selenium qemu-system-x86 ovmf dnsmasq-base
FULL_TEST_PACKAGES += tgt openssh-client

$(eval $(call unit_test,web/throttle_test,$(BUILD)/objects/appliance/admin/access/throttle.o))
$(eval $(call unit_test,web/health_test,$(BUILD)/objects/webui-cgi/health.o $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS)))

.PHONY: bench-pages dashboard-picture
bench-pages: all test-programs
	@PYTHONPATH=tests /usr/bin/python3 -m web.measure

dashboard-picture: all test-programs
	@packaging/install-packages chromium chromium-driver python3-selenium fonts-inter >&2
	@PYTHONPATH=tests /usr/bin/python3 -m web.picture docs/admin/dashboard.png
