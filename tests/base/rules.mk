$(eval $(call unit_test,base/containers_test,))
