# Volumes of 10 GiB for Kubernetes, through its NFS CSI driver (csi-driver-nfs), which makes a subdirectory of
# the share for each claim. The driver does not enforce a claim's size; the default quota does.
# First, on a head, with the nodes' network in place of 192.0.2.0/24:
#
#   lernas share create k8s-10g --smb no --networks 192.0.2.0/24 --root-squash no
#   lernas quota set k8s-10g --each-subdirectory --bytes 10G
#
# For another size, make another share and class. To grow one volume, whose name "kubectl get pvc" shows:
#
#   lernas quota set k8s-10g --path VOLUME --bytes 20G
apiVersion: storage.k8s.io/v1
kind: StorageClass
metadata:
  name: lernas-10g
provisioner: nfs.csi.k8s.io
parameters:
  server: 192.0.2.101 # a service address, which moves when its head fails
  share: /k8s-10g
  # Without subDir, a directory has its volume's name. A subDir with a slash would put several under one quota.
reclaimPolicy: Delete
volumeBindingMode: Immediate
mountOptions:
  - nfsvers=4.1
  - hard
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: reports
spec:
  storageClassName: lernas-10g
  accessModes:
    - ReadWriteMany
  resources:
    requests:
      storage: 10Gi
