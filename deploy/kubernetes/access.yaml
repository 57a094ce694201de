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
