TEST_PACKAGES += openssl procps

$(eval $(call unit_test,web/throttle_test,$(BUILD)/objects/appliance/admin/throttle.o))
$(eval $(call unit_test,web/health_test,$(BUILD)/objects/webui-cgi/health.o $(ADMIN_CLIENT) $(ADMIN_CLIENT_LIBS)))

# Only the long suites need these, and they are large.
.PHONY: web-test-packages
test-full: web-test-packages
web-test-packages:
	@packaging/install-packages chromium chromium-driver python3-selenium qemu-system-x86 ovmf dnsmasq-base \
		tgt openssh-client
