TEST_PACKAGES += openapi-specification python3-jsonschema python3-yaml
FULL_TEST_PACKAGES += ansible-core
