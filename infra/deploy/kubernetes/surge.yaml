# Keeps more pods ready in the days before the deadline, since an autoscaler only follows load.
# The dates suppose a deadline of 30 September: set your own. Applying api.yaml or uploads.yaml
# puts the minimum back, so it is raised every hour.
apiVersion: v1
kind: ServiceAccount
metadata:
  name: panjika-surge
  namespace: panjika
---
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: panjika-surge
  namespace: panjika
rules:
  - apiGroups: [autoscaling]
    resources: [horizontalpodautoscalers]
    resourceNames: [panjika-api, panjika-uploads]
    verbs: [patch]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: panjika-surge
  namespace: panjika
roleRef: { apiGroup: rbac.authorization.k8s.io, kind: Role, name: panjika-surge }
subjects:
  - { kind: ServiceAccount, name: panjika-surge, namespace: panjika }
---
apiVersion: v1
kind: ConfigMap
metadata:
  name: panjika-surge
  namespace: panjika
data:
  set-minimum: |
    # Each argument is AUTOSCALER=REPLICAS.
    set -eu
    account=/var/run/secrets/kubernetes.io/serviceaccount
    scalers=https://kubernetes.default.svc/apis/autoscaling/v2/namespaces/$(cat "$account/namespace")/horizontalpodautoscalers
    for pair in "$@"; do
      curl --fail-with-body --silent --show-error --max-time 30 \
        --cacert "$account/ca.crt" --oauth2-bearer "$(cat "$account/token")" \
        --request PATCH --header 'Content-Type: application/merge-patch+json' \
        --data "{\"spec\": {\"minReplicas\": ${pair#*=}}}" "$scalers/${pair%=*}"
    done
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: panjika-surge-raise
  namespace: panjika
spec:
  schedule: "0 * 16-30 9 *"
  timeZone: Asia/Kolkata
  concurrencyPolicy: Replace
  jobTemplate:
    spec:
      template:
        spec:
          restartPolicy: OnFailure
          serviceAccountName: panjika-surge
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: raise
              image: registry.example/panjika:0.1.0
              command: [sh, /surge/set-minimum, panjika-api=8, panjika-uploads=4]
              resources:
                requests: { cpu: 10m, memory: 32Mi }
                limits: { memory: 64Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: script, mountPath: /surge, readOnly: true }
          volumes:
            - { name: script, configMap: { name: panjika-surge } }
---
apiVersion: batch/v1
kind: CronJob
metadata:
  name: panjika-surge-lower
  namespace: panjika
spec:
  schedule: "0 2 2 10 *"
  timeZone: Asia/Kolkata
  concurrencyPolicy: Replace
  jobTemplate:
    spec:
      template:
        spec:
          restartPolicy: OnFailure
          serviceAccountName: panjika-surge
          enableServiceLinks: false
          securityContext:
            runAsNonRoot: true
            runAsUser: 10001
            runAsGroup: 10001
            fsGroup: 10001
            seccompProfile: { type: RuntimeDefault }
          containers:
            - name: lower
              image: registry.example/panjika:0.1.0
              command: [sh, /surge/set-minimum, panjika-api=3, panjika-uploads=2]
              resources:
                requests: { cpu: 10m, memory: 32Mi }
                limits: { memory: 64Mi }
              securityContext:
                allowPrivilegeEscalation: false
                readOnlyRootFilesystem: true
                capabilities: { drop: [ALL] }
              volumeMounts:
                - { name: script, mountPath: /surge, readOnly: true }
          volumes:
            - { name: script, configMap: { name: panjika-surge } }
