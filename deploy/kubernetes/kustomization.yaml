apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [keeper.yaml, worker.yaml, web.yaml]
images:
  - name: meshcast
    newName: meshcast # where you pushed it
    newTag: latest
# Passwords and the channels' addresses go in a Secret named meshcast.
configMapGenerator:
  - name: meshcast
    literals:
      - KAFKA=kafka:9092
      - MESHCAST_KAFKA_SECURITY_PROTOCOL=PLAINTEXT
