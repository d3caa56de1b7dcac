PACKAGES += libzstd-dev
MANAGER_LIBS += -lzstd
