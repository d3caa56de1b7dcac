TEST_PACKAGES += python3-yaml
# For promtool.
FULL_TEST_PACKAGES += prometheus

$(eval $(call unit_test,activity/sketch_test,))
