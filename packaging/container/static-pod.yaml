# Keeps the Kubernetes API's address on a control-plane node whose API server
# listens. On each such node, load the image, put the key in
# /etc/regent/cluster.key (root's, mode 600), and put this file in
# /etc/kubernetes/manifests. Each node finds itself by its host name.
apiVersion: v1
kind: Pod
metadata:
  name: regent
  namespace: kube-system
spec:
  hostNetwork: true
  priorityClassName: system-node-critical
  # A Service called "regent" would otherwise set REGENT_PORT.
  enableServiceLinks: false
  terminationGracePeriodSeconds: 30
  containers:
    - name: regent
      image: localhost/regent:latest
      imagePullPolicy: IfNotPresent
      env:
        - name: REGENT_CLUSTER
          value: kube-api
        - name: REGENT_SUPERVISORS
          value: >-
            [{name: cp1, id: 3, addresses: [192.0.2.1]},
             {name: cp2, id: 2, addresses: [192.0.2.2]},
             {name: cp3, id: 1, addresses: [192.0.2.3]}]
        - name: REGENT_REQUIRED
          value: eth0
        - name: REGENT_VIRTUAL_ADDRESSES
          value: "[{address: 192.0.2.100/24, interface: eth0}]"
        - name: REGENT_CHECKS
          value: "[{name: kube-apiserver, tcp: '127.0.0.1:6443'}]"
      securityContext:
        allowPrivilegeEscalation: false
        readOnlyRootFilesystem: true
        capabilities:
          drop: [ALL]
          add: [NET_ADMIN, NET_RAW]
      # With a limit on the processor, heartbeats would be held back.
      resources:
        requests: {cpu: 100m, memory: 64Mi}
      livenessProbe:
        exec:
          command: [/usr/bin/regent, status, --timeout, 3s]
        initialDelaySeconds: 10
        periodSeconds: 10
        timeoutSeconds: 5
      volumeMounts:
        - {name: key, mountPath: /etc/regent/cluster.key, readOnly: true}
        - {name: state, mountPath: /var/lib/regent}
        - {name: socket, mountPath: /run/regent}
  volumes:
    - name: key
      hostPath: {path: /etc/regent/cluster.key, type: File}
    # Votes are stored here, and must outlast the pod.
    - name: state
      hostPath: {path: /var/lib/regent, type: DirectoryOrCreate}
    - name: socket
      hostPath: {path: /run/regent, type: DirectoryOrCreate}
