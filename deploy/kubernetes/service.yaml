# The service, whose workers are pods of the Dask operator. After access.yaml, and with your images named below:
#   kubectl apply -f deploy/kubernetes/service.yaml
#   kubectl port-forward --namespace uqdist service/uqdist 8750
#   kubectl exec --namespace uqdist deployment/uqdist -- cat /data/service/token
apiVersion: v1
kind: ConfigMap
metadata:
  name: uqdist-site
  namespace: uqdist
data:
  site.toml: |
    kind = "kubernetes"
    image = "uqdist:1"
    worker_image = "uqdist-worker:1"
    image_pull_policy = "IfNotPresent"
    namespace = "uqdist"
    workers = 8
    cores = 2
    memory = "4GB"
---
apiVersion: v1
kind: PersistentVolumeClaim
metadata:
  name: uqdist-service
  namespace: uqdist
spec:
  accessModes: [ReadWriteOnce]
  resources:
    requests:
      storage: 50Gi
---
apiVersion: apps/v1
kind: Deployment
metadata:
  name: uqdist
  namespace: uqdist
spec:
  replicas: 1
  strategy:
    type: Recreate  # One service at a time may use the volume.
  selector:
    matchLabels:
      app.kubernetes.io/name: uqdist-service
  template:
    metadata:
      labels:
        app.kubernetes.io/name: uqdist-service
    spec:
      serviceAccountName: uqdist-driver
      automountServiceAccountToken: true
      enableServiceLinks: false
      terminationGracePeriodSeconds: 60
      securityContext:
        runAsNonRoot: true
        runAsUser: 1000
        runAsGroup: 1000
        fsGroup: 1000
        fsGroupChangePolicy: OnRootMismatch  # Otherwise each start would visit every run folder.
        seccompProfile:
          type: RuntimeDefault
      containers:
        - name: service
          image: uqdist:1
          imagePullPolicy: IfNotPresent
          # Plain HTTP stays inside the namespace, by the network policy of access.yaml.
          args: [uqdist, serve, --data, /data/service, --cluster, /site/site.toml, --host, 0.0.0.0, --no-tls]
          env:
            - name: HOME
              value: /tmp
            # With these, the workers' pods belong to this one, and are removed with it.
            - name: UQDIST_POD_NAME
              valueFrom:
                fieldRef:
                  fieldPath: metadata.name
            - name: UQDIST_POD_UID
              valueFrom:
                fieldRef:
                  fieldPath: metadata.uid
            - name: OMP_NUM_THREADS
              value: "1"
          ports:
            - name: http
              containerPort: 8750
          # A new pod waits for up to 30 s for the lock of one that was lost.
          startupProbe:
            httpGet: {path: /api/health, port: http}
            periodSeconds: 3
            timeoutSeconds: 3
            failureThreshold: 60
          readinessProbe:
            httpGet: {path: /api/health, port: http}
            timeoutSeconds: 5
          # A restart loses the runs in progress, so this is slow to give up.
          livenessProbe:
            httpGet: {path: /api/health, port: http}
            periodSeconds: 30
            timeoutSeconds: 20
            failureThreshold: 10
          resources:
            requests: {cpu: "4", memory: 16Gi}
            limits: {memory: 16Gi}
          securityContext:
            allowPrivilegeEscalation: false
            readOnlyRootFilesystem: true
            capabilities:
              drop: [ALL]
          volumeMounts:
            - {name: data, mountPath: /data}
            - {name: site, mountPath: /site, readOnly: true}
            - {name: tmp, mountPath: /tmp}
      volumes:
        - name: data
          persistentVolumeClaim:
            claimName: uqdist-service
        - name: site
          configMap:
            name: uqdist-site
        - name: tmp
          emptyDir: {}
---
apiVersion: v1
kind: Service
metadata:
  name: uqdist
  namespace: uqdist
spec:
  selector:
    app.kubernetes.io/name: uqdist-service
  ports:
    - name: http
      port: 8750
      targetPort: http
