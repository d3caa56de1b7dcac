PACKAGES += lighttpd lighttpd-mod-openssl libqrencode-dev

# lighttpd's document root. Whatever the builder's umask, www-data must be able to read it.
WEB := $(BUILD)/web
WEB_FILES := $(patsubst webui-cgi/%,$(WEB)/%,$(wildcard webui-cgi/templates/* webui-cgi/static/*))

$(WEB)/admin.cgi: $(call objects,webui-cgi) $(ADMIN_CLIENT)
	@install -d $(@D)
	@$(CC) -o $@ $^ $(ADMIN_CLIENT_LIBS) -lsodium -lqrencode
	@chmod 755 $@

$(WEB_FILES): $(WEB)/%: webui-cgi/%
	@install -d $(WEB) $(@D)
	@install -m 644 $< $@

PRODUCTS += $(WEB)/admin.cgi $(WEB_FILES)
