apiVersion: v1
kind: Namespace
metadata:
  name: panjika
  labels:
    pod-security.kubernetes.io/enforce: restricted
