# Shards that share one broker, each with its own part of the assets and its own state. Kubernetes 1.28 or later.
#
#     kubectl create configmap twin --from-file=my-twin/     # twin.yaml, with mqtt.broker, and the files it names
#     kubectl apply -f docker/kubernetes.yaml
apiVersion: v1
kind: Service
metadata:
  name: twin
  labels: {app: twin}
spec:
  clusterIP: None                     # each shard has a name of its own: twin-0.twin, twin-1.twin
  publishNotReadyAddresses: true      # a shard in trouble must still be scraped
  selector: {app: twin}
  ports: [{name: http, port: 9464}]
---
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: twin
spec:
  replicas: 2                         # the same number as in --shard, below
  serviceName: twin
  podManagementPolicy: Parallel
  selector:
    matchLabels: {app: twin}
  template:
    metadata:
      labels: {app: twin}
    spec:
      automountServiceAccountToken: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: {type: RuntimeDefault}
      containers:
        - name: twin
          image: risk-twin            # put in the name under which you pushed it
          args: [run, /config/twin.yaml, --http, "0.0.0.0:9464", --shard, "$(SHARD)/2"]
          env:
            - name: SHARD
              valueFrom:
                fieldRef: {fieldPath: "metadata.labels['apps.kubernetes.io/pod-index']"}
          envFrom:                    # the variables that mqtt.password and http.token name
            - secretRef: {name: twin, optional: true}
          ports: [{name: http, containerPort: 9464}]
          startupProbe:
            httpGet: {path: /healthz, port: http}
            failureThreshold: 30
          livenessProbe:              # it answers while it builds, and while it has no broker
            httpGet: {path: /healthz, port: http}
            timeoutSeconds: 5
            failureThreshold: 6
          readinessProbe:
            httpGet: {path: /readyz, port: http}
            timeoutSeconds: 5
          resources:
            requests: {cpu: "1", memory: 1Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: {drop: [ALL]}
          volumeMounts:
            - {name: state, mountPath: /state}
            - {name: config, mountPath: /config, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - {name: config, configMap: {name: twin}}
        - {name: tmp, emptyDir: {}}
  volumeClaimTemplates:
    - metadata: {name: state}
      spec:
        accessModes: [ReadWriteOnce]
        resources:
          requests: {storage: 20Gi}   # above store.max_megabytes
