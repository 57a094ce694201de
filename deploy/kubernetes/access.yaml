# Applied once by an administrator, after the Dask operator is installed:
#   kubectl apply -f deploy/kubernetes/access.yaml
apiVersion: v1
kind: Namespace
metadata:
  name: uqdist
  labels:
    pod-security.kubernetes.io/enforce: restricted
---
apiVersion: v1
kind: ServiceAccount
metadata:
  name: uqdist-driver
  namespace: uqdist
automountServiceAccountToken: false
---
# What a driver does: make and remove its own Dask cluster and keys, and tell why pods do not start.
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: uqdist-driver
  namespace: uqdist
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [create, delete]
  - apiGroups: [""]
    resources: [secrets]
    verbs: [create, delete]
  - apiGroups: [""]
    resources: [pods]
    verbs: [list]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list]
---
# What the commands do on a user's machine. Bind it to those who have no wider role in the namespace:
#   kubectl create rolebinding NAME --namespace uqdist --role uqdist-user --user NAME
apiVersion: rbac.authorization.k8s.io/v1
kind: Role
metadata:
  name: uqdist-user
  namespace: uqdist
rules:
  - apiGroups: [kubernetes.dask.org]
    resources: [daskclusters]
    verbs: [create, delete, list]
  - apiGroups: [batch]
    resources: [jobs]
    verbs: [create, delete, get, patch]
  - apiGroups: [""]
    resources: [secrets, configmaps]
    verbs: [create, delete]
  - apiGroups: [""]
    resources: [persistentvolumeclaims]
    verbs: [create, get]
  - apiGroups: [""]
    resources: [pods]
    verbs: [create, delete, get, list]
  - apiGroups: [""]
    resources: [pods/exec, pods/portforward]
    verbs: [create, get]
  - apiGroups: [""]
    resources: [pods/log]
    verbs: [get]
  - apiGroups: [""]
    resources: [events]
    verbs: [list]
  - apiGroups: [apps]
    resources: [deployments]
    verbs: [list]
---
apiVersion: rbac.authorization.k8s.io/v1
kind: RoleBinding
metadata:
  name: uqdist-driver
  namespace: uqdist
roleRef:
  apiGroup: rbac.authorization.k8s.io
  kind: Role
  name: uqdist-driver
subjects:
  - kind: ServiceAccount
    name: uqdist-driver
    namespace: uqdist
---
apiVersion: networking.k8s.io/v1
kind: NetworkPolicy
metadata:
  name: only-from-this-namespace
  namespace: uqdist
spec:
  podSelector: {}
  policyTypes: [Ingress]
  ingress:
    - from:
        - podSelector: {}
    # The operator asks this port before it removes workers. The port serves nothing.
    - from:
        - namespaceSelector: {}
          podSelector:
            matchLabels:
              app.kubernetes.io/name: dask-kubernetes-operator
      ports:
        - port: http-dashboard
