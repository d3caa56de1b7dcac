$(eval $(call unit_test,base/containers_test,))
WRAP_SUBMIT := -Wl,--wrap=io_uring_submit
$(eval $(call unit_test,base/host_io_test,$$(WRAP_SUBMIT)))
$(eval $(call unit_test,base/loop_test,))
$(eval $(call unit_test,base/turn_meter_test,))
$(eval $(call unit_test,base/host_fabric_test,))
