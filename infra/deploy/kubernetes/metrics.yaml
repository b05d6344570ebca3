# A DNS name with the address of every process, for Prometheus to discover them by.
apiVersion: v1
kind: Service
metadata:
  name: panjika-metrics
  namespace: panjika
spec:
  clusterIP: None
  publishNotReadyAddresses: true
  selector: { app.kubernetes.io/name: panjika }
  ports:
    - { name: http, port: 8080, targetPort: http }
