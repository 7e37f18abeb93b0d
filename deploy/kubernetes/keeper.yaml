# The workspace: history, models and tokens. Put it on the volume before the first start.
apiVersion: apps/v1
kind: StatefulSet
metadata:
  name: meshcast-keeper
spec:
  replicas: 1
  serviceName: meshcast-keeper
  selector:
    matchLabels: { app: meshcast, role: keeper }
  template:
    metadata:
      labels: { app: meshcast, role: keeper }
    spec:
      terminationGracePeriodSeconds: 40
      enableServiceLinks: false
      automountServiceAccountToken: false
      securityContext:
        runAsNonRoot: true
        fsGroup: 10001
        seccompProfile: { type: RuntimeDefault }
      containers:
        - name: meshcast
          image: meshcast
          args: [serve, -w, /data/workspace, --kafka, $(KAFKA), --role, keeper, --host, 0.0.0.0, --log-format, json]
          envFrom:
            - configMapRef: { name: meshcast }
            - secretRef: { name: meshcast, optional: true }
          ports: [{ name: http, containerPort: 8000 }]
          startupProbe: { httpGet: { path: /healthz, port: http }, periodSeconds: 5, failureThreshold: 60 }
          livenessProbe: { httpGet: { path: /healthz, port: http }, timeoutSeconds: 10, failureThreshold: 6 }
          readinessProbe: { httpGet: { path: /readyz, port: http }, timeoutSeconds: 10 }
          resources:
            requests: { cpu: 500m, memory: 2Gi }
            limits: { memory: 12Gi }
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities: { drop: [ALL] }
          volumeMounts:
            - { name: scratch, mountPath: /tmp }
            - { name: data, mountPath: /data }
      volumes: [{ name: scratch, emptyDir: {} }]
  volumeClaimTemplates:
    - metadata: { name: data }
      spec:
        accessModes: [ReadWriteOnce]
        resources: { requests: { storage: 100Gi } }
---
apiVersion: v1
kind: Service
metadata:
  name: meshcast-keeper
spec:
  selector: { app: meshcast, role: keeper }
  ports: [{ name: http, port: 8000, targetPort: http }]
